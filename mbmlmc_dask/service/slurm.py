"""Workers as SLURM jobs, through dask-jobqueue. The scheduler runs in this process."""

import asyncio
import getpass
import logging
import re
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import dask
import dask_jobqueue
from dask.utils import parse_bytes

from ..errors import InputError
from .connection import tls_security
from .local import ONE_THREAD, PATIENT, scheduler_options

_POLL = 5.0  # seconds between calls of squeue


def wall_seconds(walltime: str) -> int:
    """Of SLURM's forms: M, M:S, H:M:S, D-H, D-H:M and D-H:M:S."""
    if not (match := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", walltime, re.ASCII)):
        raise InputError(f"the wall time {walltime!r} is not of the form HH:MM:SS")
    parts = list(map(int, match[2].split(":")))
    units = (3600, 60, 1) if match[1] or len(parts) == 3 else (60, 1)
    seconds = 86400 * int(match[1] or 0) + sum(part * unit for part, unit in zip(parts, units))
    if seconds < 60:
        raise InputError("the wall time must be at least a minute")
    return seconds


def job_options(tls: Path | None, **given: str | None) -> dict[str, Any]:
    """`given` (queue, account, walltime, memory) overrides Dask's `jobqueue.slurm` settings."""
    configured = dask.config.get("jobqueue.slurm")
    options: dict[str, Any] = {key: value or configured.get(key) for key, value in given.items()}
    for key, value in options.items():
        # These go into the job script as they are.
        if value is not None and not re.fullmatch(
            r"\w[\w.,:+@ -]*" if key == "memory" else r"\w[\w.,:+@-]*", str(value), re.ASCII
        ):
            raise InputError(f"the {key} {value!r} has characters that cannot go into a job script")
    options["memory"] = options.get("memory") or "4GB"
    try:
        parse_bytes(options["memory"])
    except ValueError:
        raise InputError(f"the memory {options['memory']!r} is not a size such as 4GB") from None
    wall = wall_seconds(str(options.get("walltime") or configured["walltime"]))
    # Workers retire at 80 to 90% of the wall time, and not all at once.
    arguments = [
        "--lifetime",
        f"{0.85 * wall:.0f}s",
        "--lifetime-stagger",
        f"{0.05 * wall:.0f}s",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    if tls:
        cert, key = str(tls.absolute() / "tls.crt"), str(tls.absolute() / "tls.key")
        arguments += ["--tls-ca-file", cert, "--tls-cert", cert, "--tls-key", key]
    environment = {**ONE_THREAD, "DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "False"}
    return options | {
        "cores": 1,
        "processes": 1,
        "nanny": False,
        "python": configured.get("python") or shlex.quote(sys.executable),
        "worker_extra_args": [
            *map(shlex.quote, arguments),
            *(configured.get("worker-extra-args") or []),
        ],
        "job_script_prologue": [
            *(f"export {k}={v}" for k, v in environment.items()),
            *(configured.get("job-script-prologue") or []),
        ],
    }


class SlurmCluster(dask_jobqueue.SLURMCluster):
    def __init__(
        self, host: str, port: int, dashboard: str | None, tls: Path | None, **given: str | None
    ) -> None:
        options = job_options(tls, **given)
        if not shutil.which("sbatch"):
            raise InputError(
                "sbatch is not on the PATH; run this on a node that can submit SLURM jobs"
            )
        scheduler = scheduler_options(
            host, port, dashboard, tls_security(tls, create=True) if tls else None
        )
        self._polled = 0.0
        with dask.config.set(PATIENT):
            super().__init__(
                security=scheduler["security"],
                protocol=scheduler["protocol"],
                scheduler_options=scheduler,
                silence_logs=logging.ERROR,
                **options,
            )
        trial = subprocess.run(
            ["sbatch", "--test-only"], input=self.job_script(), capture_output=True, text=True
        )
        if trial.returncode:
            self.close()
            raise InputError(f"SLURM refuses the workers' job: {trial.stderr.strip()}")

    def _get_worker_security(self, security: Any) -> None:
        return None  # dask-jobqueue would not quote the paths; `job_options` passes them

    async def forget_ended(self) -> None:
        """Dask does not notice a job that ends before its worker connects, nor replace it."""
        if not self.workers or time.monotonic() - self._polled < _POLL:
            return
        self._polled = time.monotonic()
        submitted = {name: job for name, job in self.workers.items() if job.job_id}
        command = ["squeue", "--noheader", "--format=%i", f"--user={getpass.getuser()}"]
        listing = await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True)
        for name, job in submitted.items():
            if (
                listing.returncode == 0
                and job.job_id not in listing.stdout.split()
                and self.workers.get(name) is job
            ):
                self.worker_spec.pop(name, None)
                await self.workers.pop(name).close()
