"""What this machine can hold, and what part of it is a worker's."""

import math
import os
import re
from typing import Any

import psutil


def _slurm(name: str) -> int:
    """The leading number of one of SLURM's variables, or 0."""
    match = re.match(r"\d+", os.environ.get(f"SLURM_{name}", ""), re.ASCII)
    return int(match[0]) if match else 0


def _job_memory() -> float:
    """The bytes of this SLURM job on this node, if there is such a limit."""
    cpus = _slurm("CPUS_ON_NODE") or 1
    return 2**20 * (_slurm("MEM_PER_NODE") or cpus * _slurm("MEM_PER_CPU")) or math.inf


def _limit() -> float:
    from distributed.system import MEMORY_LIMIT  # knows the limits of containers

    return float(min(MEMORY_LIMIT, _job_memory()))


def free_memory() -> float:
    return min(float(psutil.virtual_memory().available), _limit())


def fitting_workers(memory_each: float) -> int:
    from dask.system import CPU_COUNT

    return max(1, min(CPU_COUNT, math.floor(free_memory() / memory_each)))


def worker_memory(neighbours: int = 1, dask_worker: Any = None) -> float:
    """The bytes that the calling worker may use, as one of `neighbours` workers on its host."""
    from dask.system import CPU_COUNT
    from distributed import get_worker
    from distributed.system import MEMORY_LIMIT

    worker, host = dask_worker or get_worker(), psutil.virtual_memory()
    if peers := getattr(worker, "mbmlmc_peers", 0):  # of a local cluster
        return min(host.available / peers + psutil.Process().memory_info().rss, _limit() / peers)
    stated = worker.memory_manager.memory_limit
    # Dask's default: a share by cores, even of a limit that is this worker's alone.
    by_cores = int(MEMORY_LIMIT * min(1, worker.state.nthreads / CPU_COUNT))
    if stated and stated != by_cores:
        return min(float(stated), _limit())
    if _job_memory() < math.inf:  # the other workers on the node may have jobs of their own
        return _limit() / max(1, _slurm("TASKS_PER_NODE"), min(neighbours, _slurm("CPUS_ON_NODE")))
    contained = host.total > MEMORY_LIMIT
    return min(_limit() / neighbours, math.inf if contained else by_cores)
