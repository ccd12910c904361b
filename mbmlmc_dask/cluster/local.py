"""A cluster on this machine: the scheduler in this process, and single-threaded workers."""

import asyncio
import json
import logging
import socket
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any

from distributed import Scheduler, Security, SpecCluster
from distributed.deploy.spec import ProcessInterface

from ..scheduler.deferred import DeferredDashboard
from ..scheduler.workers import exit_cause
from .processes import reap, start_worker
from .tls import tls_security

_EXITS = 1000  # that are remembered


class _LocalWorker(ProcessInterface):
    """A plain subprocess, started again if it dies.

    Dask's nanny would import the user's script anew, which runs it unless it has a main guard.
    """

    def __init__(
        self,
        scheduler: str,
        name: Any,
        tls: str,
        peers: int,
        report: Callable[[str, subprocess.Popen | OSError], None],
        models: bool,
        nthreads: int = 1,
    ) -> None:
        super().__init__()
        self._name, self._report = str(name), report
        self._orders, self._models = json.dumps([scheduler, self._name, tls, peers]), models
        self._process: subprocess.Popen | None = None

    def _spawn(self) -> subprocess.Popen:
        return start_worker(self._orders, self._models)

    async def _watch(self) -> None:
        while self._process:
            if self._process.poll() is not None:
                self._report(self._name, self._process)
                reap(self._process)
                try:
                    self._process = self._spawn()
                except OSError as error:  # the dead one stays, so that this is tried again
                    self._report(self._name, error)
            await asyncio.sleep(0.5)

    def _end(self) -> None:
        if process := self._process:
            self._process = None
            reap(process)

    async def start(self) -> None:
        self._process = self._spawn()
        self._watcher = asyncio.create_task(self._watch())
        await super().start()

    async def close(self) -> None:
        self._end()
        await super().close()


def _dashboard_address(wished: str | None) -> str:
    """By default on loopback, at Dask's usual port if that is free."""
    if wished:
        return wished if not wished.startswith(":") else f"127.0.0.1{wished}"
    with socket.socket() as probe:
        try:
            probe.bind(("127.0.0.1", 8787))
        except OSError:
            return "127.0.0.1:0"
    return "127.0.0.1:8787"


def scheduler_options(
    host: str, port: int, dashboard: str | None, security: Security | None
) -> dict[str, Any]:
    return {
        "host": host,
        "port": port,
        "protocol": "tls" if security else "tcp",
        "security": security,
        "dashboard": True,
        "dashboard_address": _dashboard_address(dashboard),
    }


class LocalCluster(SpecCluster):
    """`maximum` is the number of workers that it may grow to, which share the memory.

    With `models`, workers import the finite element models before they join.
    """

    def __init__(
        self,
        workers: int,
        host: str = "127.0.0.1",
        port: int = 0,
        dashboard: str | None = None,
        tls: Path | None = None,
        maximum: int = 1,
        models: bool = False,
    ) -> None:
        security = tls_security(tls, create=True) if tls else None
        options = scheduler_options(host, port, dashboard, security) | {"dashboard": False}
        worker = {
            "cls": _LocalWorker,
            "options": {
                "tls": str(tls.absolute()) if tls else "",
                "peers": max(workers, maximum),
                "report": self._report,
                "models": models,
                "nthreads": 1,
            },
        }
        self._exits: dict[tuple[str, int], int] = {}
        super().__init__(
            workers={str(k): worker for k in range(workers)},
            scheduler={"cls": Scheduler, "options": options},
            worker=worker,
            security=security,
            silence_logs=logging.CRITICAL,
        )
        self.scheduler.mbmlmc_exits = self._exits
        DeferredDashboard(self.scheduler)

    def _report(self, name: str, ended: subprocess.Popen | OSError) -> None:
        """Leave it where the plugin looks for why workers are gone."""
        if isinstance(ended, OSError):
            self.scheduler.mbmlmc_trouble = f"a local worker cannot be started: {ended}"
            return
        self._exits[name, ended.pid] = ended.returncode
        if len(self._exits) > _EXITS:
            del self._exits[next(iter(self._exits))]
        self.scheduler.mbmlmc_trouble = f"a local worker {exit_cause(ended.returncode)}"

    async def forget_ended(self) -> None:
        """There are none: a worker that ends is started again."""

    def _new_worker_name(self, worker_number: int) -> str:
        return str(worker_number)

    def _update_worker_status(self, op: str, msg: Any) -> None:
        if op == "add":
            self.scheduler.mbmlmc_trouble = ""
        # SpecCluster would forget a worker that died, even while its process is being replaced.
        super(SpecCluster, self)._update_worker_status(op, msg)
