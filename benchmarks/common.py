"""Helpers of the benchmarks. Import this first: it keeps BLAS to one thread."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from distributed import Client

import mbmlmc_dask as mb
from mbmlmc_dask.case.read import read_keys
from mbmlmc_dask.cluster.local import LocalCluster

WORKERS = 2
IMAGES = Path(__file__).parents[1] / "docs/images"
WORK = Path(__file__).parent / "work"  # stores that a later benchmark may reuse


def timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def measured_run(case, tol, client=None, **options):
    """The result and its core-seconds. Without a client, starting the cluster counts too."""
    where = {"client": client} if client else {"workers": WORKERS}
    with tempfile.TemporaryDirectory() as folder:
        result, seconds = timed(
            lambda: mb.submit(case, tol, store=f"{folder}/run.zarr", **where, **options).result()
        )
        with suppress(mb.InputError):  # while the store exists
            assert result.samples and all(map(result.variance, result.qoi))
    return result, WORKERS * seconds


def stored_run(name, case, tol, **options):
    """A run in WORK. One that is there already goes on, so no sample is taken twice."""
    store = WORK / f"{name}.zarr"
    if store.exists():
        return mb.resume(store, tol, workers=WORKERS, plan=options.get("plan", False)).result()
    return mb.submit(case, tol, store=store, workers=WORKERS, **options).result()


@contextmanager
def cluster(workers=WORKERS):
    with LocalCluster(workers) as local, Client(local, set_as_default=False) as client:
        client.wait_for_workers(workers)
        yield client


def variant(name, **changes):
    return mb.load_case(read_keys(name)[0] | changes)


def sample_seconds(problem, model, count):
    """Of one sample, once the model is set up."""
    problem.evaluate([model], 0, "warm", range(1))
    return timed(problem.evaluate, [model], 0, "timed", range(count))[1] / count


def only(result):
    return next(iter(result.qoi.values()))


def row(*cells):
    def shown(cell):
        if isinstance(cell, str):
            return cell
        return f"{cell:,.0f}" if abs(cell) >= 100 else f"{cell:.3g}"

    print("| " + " | ".join(map(shown, cells)) + " |", flush=True)


def header(*names):
    print()
    row(*names)
    row(*["---"] * len(names))
