"""What Numba does at the first call of any kernel, even one that it has cached."""

from numba.core.registry import cpu_target


def load_registries() -> None:
    cpu_target.target_context.refresh()
