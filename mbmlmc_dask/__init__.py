"""Model-based multilevel Monte Carlo for random two-phase materials."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

if TYPE_CHECKING:
    from .errors import InputError, RunError
    from .mlmc.ensemble import Ensemble
    from .service.api import attach, list_runs, resume, submit
    from .service.cases import Case, load_case
    from .service.connection import connect
    from .service.result import Result, open_run
    from .service.run import Run
    from .service.single import bounds, solve

# Names load on first use, so that reading a result never waits for Dask or DOLFINx.
_HOME = {
    "Case": "service.cases",
    "Ensemble": "mlmc.ensemble",
    "InputError": "errors",
    "Result": "service.result",
    "Run": "service.run",
    "RunError": "errors",
    "attach": "service.api",
    "bounds": "service.single",
    "connect": "service.connection",
    "list_runs": "service.api",
    "load_case": "service.cases",
    "open_run": "service.result",
    "resume": "service.api",
    "solve": "service.single",
    "submit": "service.api",
}
__all__ = [
    "Case",
    "Ensemble",
    "InputError",
    "Result",
    "Run",
    "RunError",
    "attach",
    "bounds",
    "connect",
    "list_runs",
    "load_case",
    "open_run",
    "resume",
    "solve",
    "submit",
]


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOME[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
