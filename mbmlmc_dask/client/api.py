"""Start, resume and find runs. Local workers start first, so the heavy imports are inside."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..cluster.processes import head_start

if TYPE_CHECKING:
    from distributed import Client

    from ..mlmc.ensemble import Ensemble
    from ..mlmc.settings import Tolerance
    from .cases import Case
    from .launch import Source
    from .run import Run


def _head_start(client: object, workers: object, problem: object) -> AbstractContextManager[None]:
    # Of all that may be given, only an Ensemble has models of its own.
    return head_start(workers, not hasattr(problem, "models")) if client is None else nullcontext()


def submit(
    case: Source,
    tol: Tolerance | None = None,
    *,
    rtol: Tolerance | None = None,
    store: str | Path | None = None,
    client: Client | None = None,
    workers: int | None = None,
    seed: int = 0,
    method: str = "auto",
    levels: int | None = None,
    pilot: int | None = None,
    target: str = "fine",
    zones: str | None = None,
    fields: bool = False,
    plan: bool = False,
    max_seconds: float | None = None,
    max_samples: int | None = None,
    storage_options: dict[str, Any] | None = None,
) -> Run:
    """Start estimating the means of the QoIs, and return at once.

    Args:
        case: A Case, anything that `load_case` takes, or an Ensemble.
        tol: The root mean square error: one number, or a list or dict with one for each QoI.
            Where a QoI has a `threshold`, it is that of the probability of exceeding it.
        rtol: The same as a share of the mean. With both, the looser holds.
        store: A folder or URL that does not exist yet, which the scheduler writes. By default it
            is named after the case and the time.
        client: Of the Dask scheduler to use. Without one, a local cluster lives as long as the run.
        workers: Of that local cluster; by default one a core, as far as memory goes.
        seed: One seed gives one answer, on any number of workers.
        method: "auto", "paper", or "mc" for plain Monte Carlo.
        levels: Fixes the number of levels.
        pilot: Fixes the number of pilot samples.
        target: "fine", or "continuum" for a tolerance that covers the mesh error too.
        zones: "on" resolves only zones round the QoIs, and "off" the whole part. The default is
            the case's `mesh.zones`, or "auto": zones if the whole does not fit or costs far more.
        fields: Also estimate the mean and the standard deviation of the solution and of the flux
            or stress, everywhere; see `Result.fields`.
        plan: Stop after the pilot, with a forecast.
        max_seconds: Stop cleanly after this time.
        max_samples: Stop cleanly when the store holds this many samples.
        storage_options: For fsspec. They are never stored.

    Returns:
        The Run.

    Raises:
        InputError: For a bad argument or case, a store that exists or cannot be written, or a
            cluster of another version.
        RunError: If the scheduler is lost.
    """
    with _head_start(client, workers, case):
        from . import launch

        return launch.submit(
            case=case,
            tol=tol,
            rtol=rtol,
            store=store,
            client=client,
            workers=workers,
            seed=seed,
            method=method,
            levels=levels,
            pilot=pilot,
            target=target,
            zones=zones,
            fields=fields,
            plan=plan,
            max_seconds=max_seconds,
            max_samples=max_samples,
            storage_options=storage_options,
        )


def effective(
    case: Any,
    tol: Tolerance | None = None,
    *,
    rtol: Tolerance | None = None,
    boundary: str | None = None,
    wait: bool = True,
    **options: Any,
) -> Any:
    """Estimate the effective conductivity or stiffness of a case's material.

    Args:
        case: A Case, or anything that `load_case` takes. It needs only [microstructure] and
            [physics]. An image without a [domain] is one cell.
        tol: The root mean square error of each entry, from sampling and the finite cell.
        rtol: The same as a share of the diagonal entries. With neither, it is 0.01.
        boundary: "periodic", the default, or "fixed": for heat two opposite faces are held and the
            rest insulated, which gives the diagonal; for elasticity all faces move affinely.
        wait: If false, return the Run at once.
        **options: The other arguments of `submit`.

    Returns:
        The Result. Its QoIs are k_xx, k_xy, ... or c_11, c_12, ..., and its `effective` has the
        tensor, the bounds and the engineering constants.

    Raises:
        InputError, RunError: As `submit` and `Run.result`.
    """
    with _head_start(options.get("client"), options.get("workers"), None):
        from .cell import load_cell

        cell = load_cell(case, boundary, options.get("target") == "continuum")
        run = submit(cell, tol, rtol=0.01 if tol is None and rtol is None else rtol, **options)
    return run.result() if wait else run


def resume(
    store: str | Path,
    tol: Tolerance | None = None,
    *,
    rtol: Tolerance | None = None,
    client: Client | None = None,
    workers: int | None = None,
    problem: Case | Ensemble | None = None,
    plan: bool = False,
    max_seconds: float | None = None,
    max_samples: int | None = None,
    storage_options: dict[str, Any] | None = None,
) -> Run:
    """Go on with a stored run, to its own tolerance or a new one.

    Args:
        store: Its folder or URL.
        problem: The Case or Ensemble again, if it has Python functions, which no store keeps.

    The other arguments are those of `submit`.

    Returns:
        The Run.

    Raises:
        InputError: If there is no store, another run is writing to it, or `problem` is missing or
            not the store's.
    """
    with _head_start(client, workers, problem):
        from . import launch

        return launch.resume(
            store=store,
            tol=tol,
            rtol=rtol,
            client=client,
            workers=workers,
            problem=problem,
            plan=plan,
            max_seconds=max_seconds,
            max_samples=max_samples,
            storage_options=storage_options,
        )


def attach(client: Client, run_id: str, storage_options: dict[str, Any] | None = None) -> Run:
    """The Run with this id on the client's scheduler.

    `storage_options` are needed to read the result from a remote store. Raises InputError if the
    scheduler has no such run.
    """
    from .connection import call, install_plugin
    from .run import Run

    install_plugin(client)
    return Run(client, call(client, "status", run_id=run_id), storage_options)


def list_runs(client: Client) -> list[dict[str, Any]]:
    """The runs on this client's scheduler: run_id, case, phase, converged, seconds and store."""
    from .connection import call, install_plugin

    install_plugin(client)
    return call(client, "list")
