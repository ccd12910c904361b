"""A cluster on this machine: the scheduler in this process, and single-threaded workers."""

import asyncio
import logging
import os
import socket
import subprocess
import sys
from pathlib import Path
from typing import Any

import dask
from distributed import Scheduler, Security, SpecCluster
from distributed.deploy.spec import ProcessInterface

from .connection import tls_security

ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
# A solve holds the GIL, so a busy worker sends no heartbeat. A dead one still closes its socket.
PATIENT = {"distributed.scheduler.worker-ttl": "2h"}


class _LocalWorker(ProcessInterface):
    """A plain subprocess, started again if it dies.

    Dask's nanny would import the user's script anew, which runs it unless it has a main guard.
    """

    def __init__(self, scheduler: str, name: Any, tls: str = "", nthreads: int = 1) -> None:
        super().__init__()
        self._command = [
            sys.executable,
            "-m",
            "mbmlmc_dask.service.worker",
            scheduler,
            str(name),
            tls,
        ]
        self._process: subprocess.Popen | None = None

    def _spawn(self) -> subprocess.Popen:
        environment = {
            **os.environ,
            **ONE_THREAD,
            "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        }
        # In its own process group, so that Ctrl-C spares it. Standard output is kept for JSON.
        return subprocess.Popen(
            self._command, stdin=subprocess.PIPE, stdout=2, env=environment, start_new_session=True
        )

    async def _watch(self) -> None:
        while self._process:
            if self._process.poll() is not None:
                self._end()
                self._process = self._spawn()
            await asyncio.sleep(0.5)

    def _end(self) -> None:
        if process := self._process:
            self._process = None
            process.kill()
            process.communicate()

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
    def __init__(
        self,
        workers: int,
        host: str = "127.0.0.1",
        port: int = 0,
        dashboard: str | None = None,
        tls: Path | None = None,
    ) -> None:
        security = tls_security(tls, create=True) if tls else None
        options = scheduler_options(host, port, dashboard, security)
        worker = {
            "cls": _LocalWorker,
            "options": {"tls": str(tls.absolute()) if tls else "", "nthreads": 1},
        }
        with dask.config.set(PATIENT):
            super().__init__(
                workers={str(k): worker for k in range(workers)},
                scheduler={"cls": Scheduler, "options": options},
                worker=worker,
                security=security,
                silence_logs=logging.CRITICAL,
            )

    async def forget_ended(self) -> None:
        """There are none: a worker that ends is started again."""

    def _new_worker_name(self, worker_number: int) -> str:
        return str(worker_number)

    def _update_worker_status(self, op: str, msg: Any) -> None:
        # SpecCluster would forget a worker that died, even while its process is being replaced.
        super(SpecCluster, self)._update_worker_status(op, msg)
