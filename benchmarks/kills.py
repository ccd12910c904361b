"""Kill the command, with its scheduler and store writer, 50 times at random moments.

After each kill the store must open, and hold all that it held before. At the end, each sample
and the estimate must equal those of an undisturbed run.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
from common import mb

from mbmlmc_dask.case.read import STARTER

OPTIONS = {"tol": 0.012, "method": "paper", "pilot": 60}
# Commits follow each other without a pause, so that many kills land inside a write.
COMMAND = """
import sys
from mbmlmc_dask.cli import main
from mbmlmc_dask.service import job, keeper
keeper._POLL = keeper._COMMIT = keeper.HEARTBEAT = job._REFRESH = 0.02
sys.exit(main())
"""


def arrays(result):
    return {
        node.path: array.values for node in result.samples.leaves for array in node.dataset.values()
    }


def check_prefixes(part, whole):
    for name, values in part.items():
        assert np.array_equal(values, whole[name][: len(values)]), name


def main():
    rng, folder = np.random.default_rng(0), Path(tempfile.mkdtemp())
    undisturbed = mb.submit(STARTER, store=folder / "whole.zarr", **OPTIONS).result()
    store, held, phases, runs = folder / "killed.zarr", {}, Counter(), 0
    while held or phases.total() < 50:
        words = (
            ["resume", store]
            if store.exists()
            else ["run", STARTER, f"--store={store}", *(f"--{k}={v}" for k, v in OPTIONS.items())]
        )
        process = subprocess.Popen(
            [sys.executable, "-c", COMMAND, *words],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
        )
        if phases.total() < 50:
            process.stderr.readline()  # the dashboard's address: the run is submitted
            time.sleep(rng.uniform(0, 7))
            process.kill()
        process.communicate()
        result = mb.open_run(store)
        check_prefixes(held, now := arrays(result))
        check_prefixes(held := now, arrays(undisturbed))
        if result.converged:
            assert result.qoi == undisturbed.qoi and result.levels == undisturbed.levels
            shutil.rmtree(store)
            held, runs = {}, runs + 1
        else:
            assert process.returncode == -9
            phases[result._reader.attributes["status"]["phase"]] += 1
    print(f"Kills by the phase of the last commit: {dict(phases)}.")
    print(f"Every store opened whole, and all {runs} runs ended with the undisturbed estimate.")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
