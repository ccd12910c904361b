"""What this machine can hold."""

import math

import psutil


def free_memory() -> float:
    from distributed.system import MEMORY_LIMIT  # knows the limits of containers

    return float(min(psutil.virtual_memory().available, MEMORY_LIMIT))


def fitting_workers(memory_each: float) -> int:
    from dask.system import CPU_COUNT

    return max(1, min(CPU_COUNT, math.floor(free_memory() / memory_each)))
