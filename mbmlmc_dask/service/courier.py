"""Carry one run's requests to workers as Dask tasks, and their outcomes back."""

import asyncio
import re
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

from distributed import Client, Future, KilledWorker

from .tasks import Failure


class Courier:
    """An outcome is the task's result, a Failure, or None if the task was lost."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._in_flight: dict[Future, asyncio.Task] = {}
        self._arrived: list[tuple[Any, Any]] = []
        self.wake = asyncio.Event()

    def send(
        self, ticket: Any, label: str, urgent: bool, task: Callable[..., Any], *arguments: Any
    ) -> None:
        # Dask's plots group tasks by the part of the key before the first dash.
        key = re.sub(r"\W", "_", label.replace("+", "_plus_")) + f"-{uuid.uuid4().hex}"
        future = self._client.submit(task, *arguments, key=key, priority=int(urgent))
        self._in_flight[future] = asyncio.create_task(self._collect(ticket, future))

    async def _collect(self, ticket: Any, future: Future) -> None:
        try:
            outcome = await future
        except CancelledError:  # Dask's, not asyncio's: the cluster was restarted
            outcome = None
        except KilledWorker:
            outcome = Failure("each worker that took it died; it may need more memory")
        except Exception as error:
            outcome = Failure.of(error)
        self._arrived.append((ticket, outcome))
        del self._in_flight[future]
        future.release()
        self.wake.set()

    async def arrivals(self, timeout: float) -> list[tuple[Any, Any]]:
        """Pairs of ticket and outcome, as soon as there is one or `wake` is set."""
        timer = asyncio.get_running_loop().call_later(timeout, self.wake.set)
        await self.wake.wait()
        timer.cancel()
        self.wake.clear()
        arrived, self._arrived = self._arrived, []
        return arrived

    def abandon(self) -> None:
        for future, waiter in self._in_flight.items():
            waiter.cancel()
            future.release()
        self._in_flight.clear()
