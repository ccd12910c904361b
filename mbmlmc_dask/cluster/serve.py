"""A long-lived scheduler with adaptive workers."""

import ipaddress
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask
import yaml
from distributed import Client

from ..errors import InputError
from ..mlmc.settings import whole
from ..scheduler.machine import fitting_workers
from ..scheduler.plugin import ControllerPlugin
from .adaptive import Demand
from .local import LocalCluster
from .tls import tls_folder


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(socket.gethostbyname(host)).is_loopback
    except (OSError, UnicodeError) as error:
        raise InputError(f"the host {host!r} is not known: {error}") from None


def _settings(path: Path | None) -> dict[str, Any]:
    try:
        settings = yaml.safe_load(path.read_bytes()) if path else {}
    except (OSError, yaml.YAMLError) as error:
        raise InputError(f"{path}: {error}") from None
    if not isinstance(settings, dict):
        raise InputError(f"{path}: expected Dask settings in YAML")
    return settings


@contextmanager
def serve(
    kind: str,
    *,
    host: str,
    port: int,
    dashboard: str | None,
    tls: Path | None,
    no_tls: bool,
    minimum: int,
    maximum: int | None,
    idle: float,
    config: Path | None = None,
    **job: str | None,
) -> Iterator[Any]:
    """TLS is on unless turned off, except for a local cluster on loopback."""
    maximum = (
        maximum
        if maximum is not None
        else max(minimum, fitting_workers(1e9) if kind == "local" else 100)
    )
    whole("the most workers", maximum, max(1, whole("the fewest workers", minimum, 0)))
    whole("the port", port, 0, 65535)
    if not tls and not no_tls and (not _is_loopback(host) or kind == "slurm"):
        tls = tls_folder()
    try:
        if kind == "slurm":
            from .slurm import SlurmCluster

            dask.config.update(dask.config.config, _settings(config))
            cluster = SlurmCluster(host, port, dashboard, tls, **job)
        else:
            cluster = LocalCluster(0, host, port, dashboard, tls, maximum)
    except (OSError, RuntimeError) as error:
        raise InputError(f"cannot start the scheduler: {error.__cause__ or error}") from None
    with cluster:
        with Client(cluster, set_as_default=False) as client:
            client.register_plugin(ControllerPlugin())
        cluster._adaptive = Demand(cluster, idle, minimum=minimum, maximum=maximum)
        try:
            yield cluster
        finally:
            cluster.sync(cluster.scheduler.plugins["mbmlmc"].before_close)
