"""Seeded runs on one scheduler, three at a time, that fail, are cancelled and lose workers.

`python soak.py [RUNS]`. It exits with an error unless each run ends as it should, each healthy one
with the estimate of an undisturbed run, and the scheduler keeps no task and a level memory.
"""

import asyncio
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
from common import WORKERS, header, mb, row

FATES = ("healthy", "fails", "cancelled", "loses a worker")
PATIENCE = 120  # seconds for a run that takes about one
GROWTH = 10e6  # bytes that the second half of the runs may add


@contextmanager
def scheduler(folder):
    """A client, and the process of its scheduler, whose children are the workers."""
    address = folder / "address"
    flags = f"--minimum={WORKERS}", f"--maximum={WORKERS}", "--port=0", f"--address-file={address}"
    command = [sys.executable, "-m", "mbmlmc_dask", "cluster", "local", *flags]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        try:
            while not address.exists():
                assert process.poll() is None, "the scheduler did not start"
                time.sleep(0.1)
            with mb.connect(address.read_text().strip()) as client:
                yield client, psutil.Process(process.pid)
        finally:
            process.terminate()


def submit(client, store, limit=np.inf):
    """The mean is 0, and the model fails on inputs above `limit`."""

    def model(x):
        if x > limit:
            raise ValueError("diverged")
        return x

    ensemble = mb.Ensemble([lambda x: x + 0.1 * x * x, model], lambda rng: rng.normal(), [1, 100])
    return mb.submit(ensemble, 0.02, client=client, store=store)


def trial(number, client, process, folder, undisturbed):
    rng, store = np.random.default_rng(number), folder / f"{number}.zarr"
    fate = np.random.default_rng(number // 4).permutation(FATES)[number % 4]
    run = submit(client, store, rng.uniform(-1, 2) if fate == "fails" else np.inf)
    run.done(wait=rng.uniform(0, 0.8))
    if fate == "cancelled":
        run.cancel()
    elif fate == "loses a worker" and (workers := process.children()):
        with suppress(psutil.NoSuchProcess):
            workers[rng.integers(len(workers))].kill()
    assert run.done(wait=PATIENCE), f"run {number} hangs: {run.status()['waiting']}"
    status = run.status()
    if fate == "fails":
        assert status["phase"] == "failed" and "diverged" in status["reason"], (
            number,
            status["reason"],
        )
    elif not (fate == "cancelled" and status["reason"] == "cancelled"):
        assert status["converged"] and status["qoi"] == undisturbed, (number, status["qoi"])
    return f"{fate}: {status['phase']}"


def leftovers(dask_scheduler):
    """Dask's tasks, and the coroutines that wait for them."""
    names = [task.get_coro().__qualname__ for task in asyncio.all_tasks()]
    return len(dask_scheduler.tasks) + sum(name.startswith(("Channel", "Job")) for name in names)


def settles(client):
    deadline = time.monotonic() + PATIENCE
    while client.run_on_scheduler(leftovers):
        assert time.monotonic() < deadline, "the scheduler keeps tasks of runs that have ended"
        time.sleep(0.1)


def main(runs=200):
    endings, memory = Counter(), []
    with (
        tempfile.TemporaryDirectory() as name,
        scheduler(folder := Path(name)) as (client, process),
        ThreadPoolExecutor(3) as pool,
    ):
        undisturbed = submit(client, folder / "first.zarr").result(PATIENCE).qoi
        assert abs(undisturbed["q"]["mean"]) < 4 * 0.02
        header("runs", "scheduler's memory, MB")
        for numbers in np.array_split(range(runs), max(2, runs // 25)):
            endings.update(
                pool.map(lambda k: trial(k, client, process, folder, undisturbed), numbers.tolist())
            )
            settles(client)
            memory.append(process.memory_info().rss)
            row(str(numbers[-1] + 1), f"{memory[-1] / 1e6:.1f}")
    header("fate: phase at the end", "runs")
    for ending, count in sorted(endings.items()):
        row(ending, str(count))
    assert memory[-1] - memory[len(memory) // 2 - 1] < GROWTH, "the scheduler's memory grows"


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
