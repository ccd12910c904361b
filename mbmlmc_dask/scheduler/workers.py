"""What the plugin knows of its scheduler's workers: their versions, tasks, memory and fate."""

import asyncio
import signal
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any

from distributed import Client

from .machine import worker_memory
from .versions import PROBE, check_package, check_python

# A solve holds the GIL, so a busy worker sends no heartbeat. A dead one still closes its socket.
PATIENCE = 7200.0  # seconds
TTL = "distributed.scheduler.worker-ttl"
_ANSWER = 3.0  # seconds to wait for a worker, which cannot answer while it solves
_MOURNING = 60.0  # seconds for which a worker that has left is remembered


def exit_cause(code: int) -> str:
    """Of a process, from `Popen.returncode`."""
    if code >= 0:
        return f"exited with status {code}"
    if code == -signal.SIGKILL:
        return "was killed by SIGKILL, from outside or by the system for lack of memory"
    names = {number.value: number.name for number in signal.Signals}
    return f"ended with {names.get(-code, f'signal {-code}')} ({signal.strsignal(-code)})"


class Workers:
    def __init__(self, scheduler: Any) -> None:
        self.scheduler = scheduler
        self.own_ttl: float | None = scheduler.worker_ttl
        self._started: dict[str, dict[int, tuple[str, float]]] = {}  # by worker and thread
        self._silent: set[str] = set()  # workers that were dropped for it
        self._inquiries: set[asyncio.Task] = set()
        self._restoring: asyncio.TimerHandle | None = None

    @property
    def threads(self) -> int:
        return self.scheduler.total_nthreads

    def started(self, worker: str, thread: int, key: str) -> None:
        """A worker tells of each task before it begins, as it may be unable to afterwards."""
        if worker in self.scheduler.workers or worker in self._started:
            self._started.setdefault(worker, {})[thread] = key, time.time()

    def latest(self, worker: str) -> dict[str, float]:
        """The key of the task that each thread of a worker began last, and when."""
        return dict(self._started.get(worker, {}).values())

    def dropped(self, workers: list[str]) -> None:
        self._silent.update(workers)

    def left(self, worker: str) -> None:
        def forget() -> None:
            if worker not in self.scheduler.workers:
                self._started.pop(worker, None)
            self._silent.discard(worker)

        asyncio.get_running_loop().call_later(_MOURNING, forget)

    async def fate(self, worker: Any) -> str:
        """What is known of why a worker is gone."""
        if worker.address in self._silent:
            return f"was dropped for sending no heartbeat; raise Dask's setting {TTL}"
        if (exits := getattr(self.scheduler, "mbmlmc_exits", None)) is not None:
            for _ in range(20):  # a local cluster learns it a moment after the scheduler
                if (code := exits.get((str(worker.name), worker.pid))) is not None:
                    return exit_cause(code)
                await asyncio.sleep(0.1)
        return f"was {worker.address}, whose log may say why"

    def be_patient(self) -> None:
        """Keep silent workers, until `restore_ttl`."""
        if self._restoring:
            self._restoring.cancel()
        if self.own_ttl:
            self.scheduler.worker_ttl = max(self.own_ttl, PATIENCE)

    def restore_ttl(self, since: float) -> None:
        """Once each worker has been heard `since`: one may be in a solve of a cancelled run."""
        if self._restoring:
            self._restoring.cancel()
        if all(worker.last_seen > since for worker in self.scheduler.workers.values()):
            self.scheduler.worker_ttl = self.own_ttl
        else:
            self._restoring = asyncio.get_running_loop().call_later(1, self.restore_ttl, since)

    def _inquire(self, inquiry: Coroutine[Any, Any, Any]) -> asyncio.Task:
        """It is never cancelled, since that could leave the shared client in disorder."""

        def ended(task: asyncio.Task) -> None:
            self._inquiries.discard(task)
            if not task.cancelled():
                task.exception()  # whoever still waits for it reads it too

        task = asyncio.create_task(inquiry)
        self._inquiries.add(task)
        task.add_done_callback(ended)
        return task

    async def _ask(self, client: Client, worker: str, *call: Any) -> Any:
        """The result or the exception of a call on a worker; None if it cannot be reached."""
        with suppress(OSError):
            answer = (await client.run(*call, workers=[worker], on_error="return"))[worker]
            if not isinstance(answer, OSError):
                return answer
        return None

    async def _answers(self, inquiries: list[Coroutine[Any, Any, Any]]) -> list[Any]:
        if not inquiries:
            return []
        done, _ = await asyncio.wait(list(map(self._inquire, inquiries)), timeout=_ANSWER)
        return [task.result() for task in done]

    async def _check(self, client: Client, worker: Any) -> None:
        who = f"the worker at {worker.address}"
        check_python(who, worker.versions)
        found = await self._ask(client, worker.address, *PROBE)
        if isinstance(found, str | ImportError | AttributeError):
            check_package(who, found)

    async def check_all(self, client: Client) -> None:
        """Raises InputError for a worker of other versions. Each task checks its worker too."""
        await self._answers([self._check(client, w) for w in self.scheduler.workers.values()])

    def check_later(self, client: Client, worker: str, refuse: Callable[[Any], None]) -> None:
        """The same for a worker that joins; `refuse` gets the error."""

        def ended(task: asyncio.Task) -> None:
            if not task.cancelled() and task.exception():
                refuse(task.exception())

        self._inquire(self._check(client, self.scheduler.workers[worker])).add_done_callback(ended)

    async def memories(self, client: Client) -> list[float]:
        """The bytes of each worker that answers."""
        hosts = self.scheduler.host_info
        answers = await self._answers(
            [
                self._ask(client, w.address, worker_memory, len(hosts[w.host]["addresses"]))
                for w in self.scheduler.workers.values()
            ]
        )
        return [answer for answer in answers if isinstance(answer, int | float)]
