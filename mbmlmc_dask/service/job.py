"""One run on the scheduler's event loop: requests out to workers, results in to the store."""

import asyncio
import logging
import math
import re
import time
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from distributed import Client, Future, KilledWorker

from .. import __version__
from ..errors import InputError, RunError
from ..mlmc.controller import Controller
from ..mlmc.summary import outstanding, summary
from ..protocol import Series, Survey
from ..store.claim import HEARTBEAT
from . import tasks
from .dispatch import Dispatcher, Request
from .order import Opened, Order
from .tasks import Failure

logger = logging.getLogger(__name__)
_REFRESH = 0.3  # seconds between updates of the status
_COMMIT = 2.0  # and between commits of samples
_POLL = 1.0  # and between looks for a request to cancel
_HISTORY = 400  # points of the estimate's course that are kept


class Job:
    def __init__(
        self, order: Order, opened: Opened, client: Client, threads: Callable[[], int]
    ) -> None:
        self.order, self.opened, self._client, self._threads = order, opened, client, threads
        self.digest, self.survey = opened.digest, opened.survey
        self.status = opened.status  # replaced, never changed, so that others may hold it
        self.backlog = 1.0  # core-seconds of work that is known to be left
        self._controller: Controller | None = None
        self._dispatcher = Dispatcher(opened.ledger, self._predicted)
        self._in_flight: dict[asyncio.Task, Future] = {}
        self._arrived: list[tuple[Request | None, Any]] = []
        self._wake, self._ended = asyncio.Event(), asyncio.Event()
        self._stop: tuple[str, str, bool] | None = (
            None  # phase, reason, and whether input is at fault
        )
        self._failures: list[dict[str, Any]] = []
        self._began, self._earlier, self._refreshed = (
            time.monotonic(),
            opened.status["seconds"],
            0.0,
        )
        self._snapshot: dict[str, Any] = {
            "survey": self.survey,
            "samples": {},
            "status": self.status,
        }
        self._as_found = {
            key: opened.writer.attributes.get(key) for key in ("settings", "plan", "status")
        }
        self.task = asyncio.create_task(self._run())

    def stop(self, reason: str) -> None:
        self._stop = self._stop or ("stopped", reason, False)
        self._wake.set()

    def _fail(self, error: Exception) -> None:
        if not isinstance(error, InputError | RunError):
            logger.exception("run %s failed", self.order.run_id)
        failure = Failure.of(error)
        if not self._stop or self._stop[0] != "failed":
            self._stop = "failed", failure.cause, failure.bad_input
        self._wake.set()

    def _predicted(self, series: Series) -> float | None:
        # An Ensemble's costs may have any unit.
        return (
            self._controller.seconds(series)
            if self._controller and self._controller.survey.dim
            else None
        )

    def _submit(self, request: Request | None) -> None:
        """None is the survey."""
        label, first = "survey", True
        call: tuple[Any, ...] = (tasks.survey, self.digest, __version__)
        if request and self._controller:
            series = request.series
            levels = [tally.level.series for tally in self._controller.tallies]
            first = series not in levels
            label = series.name.split("/")[0] if first else f"level_{levels.index(series) + 1}"
            label = re.sub(r"\W", "_", f"{label}_{series.models[-1].name}".replace("+", "_plus_"))
            call = (
                tasks.evaluate,
                self.digest,
                __version__,
                self.opened.settings.seed,
                series,
                request.start,
                request.stop,
            )
        # A pilot has many short rounds, which must not each wait behind another run's backlog.
        future = self._client.submit(*call, key=f"{label}-{uuid.uuid4().hex}", priority=int(first))
        self._in_flight[asyncio.create_task(self._collect(request, future))] = future

    async def _collect(self, request: Request | None, future: Future) -> None:
        try:
            outcome = await future
        except CancelledError:  # Dask's, not asyncio's: the cluster was restarted
            outcome = None
        except KilledWorker:
            outcome = Failure("each worker that took it died; it may need more memory")
        except Exception as error:
            outcome = Failure.of(error)
        self._arrived.append((request, outcome))
        self._in_flight.pop(asyncio.current_task()).release()  # type: ignore[arg-type]
        self._wake.set()

    async def _wait(self) -> list[tuple[Request | None, Any]]:
        timer = asyncio.get_running_loop().call_later(_REFRESH, self._wake.set)
        await self._wake.wait()
        timer.cancel()
        self._wake.clear()
        if time.monotonic() - self._began > (self.order.max_seconds or math.inf):
            self.stop(f"the time budget of {self.order.max_seconds:g} s is used up")
        arrived, self._arrived = self._arrived, []
        return arrived

    async def _take_survey(self) -> Survey | None:
        self._submit(None)
        while not self._stop:
            self._refresh()
            for _, outcome in await self._wait():
                if isinstance(outcome, Failure):
                    raise outcome.error()
                if outcome is not None:
                    return outcome
                self._submit(None)
        return None

    def _receive(self, controller: Controller, request: Request, outcome: Any) -> None:
        if outcome is None:
            self._dispatcher.lost(request)
        elif isinstance(outcome, Failure):
            where = {"series": request.series.name, "start": request.start, "stop": request.stop}
            self._failures = [*self._failures[-19:], {**where, "cause": outcome.cause[:2000]}]
            if not self._dispatcher.failed(request):
                self._fail(
                    outcome.error(
                        f"sample {request.start} of {request.series.name} keeps failing: "
                    )
                )
        else:
            controller.receive(request.series, request.start, outcome[0])
            self._dispatcher.finished(request, outcome[1])

    async def _estimate(self, survey: Survey) -> None:
        opened, order = self.opened, self.order
        self._controller = controller = Controller(
            survey, opened.settings, opened.ledger, order.plan_only
        )
        while True:
            if controller.ready:
                await asyncio.to_thread(controller.advance)
                if controller.phase != self.status["phase"]:
                    self._refreshed = 0.0
            if not controller.wanted:
                self._stop = self._stop if self._stop and self._stop[0] == "failed" else None
            if self._stop or not controller.wanted:
                return
            for request in self._dispatcher.requests(
                controller.wanted, self._threads(), order.max_samples or math.inf
            ):
                self._submit(request)
            if not self._dispatcher.running:
                return self.stop(f"the budget of {order.max_samples:,} samples is used up")
            self._refresh()
            for arrived, outcome in await self._wait():
                assert arrived is not None
                self._receive(controller, arrived, outcome)

    def _state(self) -> dict[str, Any]:
        """The status, and a snapshot of all that belongs in the store with it."""
        seconds, threads = self._earlier + time.monotonic() - self._began, self._threads()
        status: dict[str, Any] = self.status | {
            "seconds": seconds,
            "workers": threads,
            "failures": self._failures,
            "seconds_left": None,
        }
        snapshot: dict[str, Any] = {"survey": self.survey, "samples": {}}
        if controller := self._controller:
            status |= summary(controller)
            status["began"] = {controller.phase: seconds} | status["began"]
            left = outstanding(controller).items()
            self.backlog = sum(n * (self._dispatcher.seconds(series) or 1.0) for series, n in left)
            if controller.phase == "estimation" and threads:
                status["seconds_left"] = self.backlog / threads
            point = {name: [q["mean"], q["statistical_error"]] for name, q in status["qoi"].items()}
            history = (
                status["history"] if len(status["history"]) < _HISTORY else status["history"][::2]
            )
            if all(mean is not None for mean, _ in point.values()) and (
                not history or history[-1]["qoi"] != point
            ):
                status["history"] = [*history, {"seconds": seconds, "qoi": point}]
            snapshot["samples"] = {
                t.series: t.samples() for t in controller.ledger.values() if t.count
            }
            snapshot["settings"] = asdict(controller.settings)
            snapshot["plan"] = controller.plan and controller.plan.to_json()
        self._snapshot = snapshot | {"status": status}
        return status

    def _refresh(self) -> None:
        if time.monotonic() - self._refreshed >= _REFRESH:
            self.status, self._refreshed = self._state(), time.monotonic()

    async def _keep_store(self) -> None:
        writer, committed, pause = self.opened.writer, time.monotonic(), _COMMIT
        while True:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._ended.wait(), _POLL)
                return
            try:
                if await asyncio.to_thread(writer.cancel_requested):
                    self.stop("cancelled")
                if (began := time.monotonic()) - committed > pause - _POLL / 2:
                    await asyncio.to_thread(writer.commit, **self._snapshot)
                    committed = time.monotonic()
                    pause = min(max(_COMMIT, 40 * (committed - began)), HEARTBEAT)
            except Exception as error:
                return self._fail(error)

    def _ending(self) -> dict[str, Any]:
        if self._stop is None:
            return {"seconds_left": None, "bad_input": False}
        phase, reason, bad_input = self._stop
        return {
            "phase": phase,
            "reason": reason,
            "converged": False,
            "seconds_left": None,
            "bad_input": bad_input,
        }

    async def _close_store(self) -> dict[str, Any]:
        """Commit what there is, and return the final status."""
        writer, status = self.opened.writer, self.status
        try:
            status = self._state()
            await asyncio.to_thread(writer.commit, **self._snapshot)
        except Exception as error:
            self._fail(error)
        # From the last commit, since the store must not describe samples that it lacks.
        last = {"status": writer.attributes["status"] | self._ending()}
        if self._ending()["bad_input"] and self.order.resume:
            last = self._as_found  # a refused tolerance must not cost the result that there was
        try:
            await asyncio.to_thread(writer.close, **last)
        except RunError as error:
            self._fail(error)
        return status | self._ending()

    async def _run(self) -> None:
        keeper = asyncio.create_task(self._keep_store())
        try:
            self.survey = self.survey or await self._take_survey()
            if self.survey:
                await self._estimate(self.survey)
        except Exception as error:
            self._fail(error)
        for waiter, future in self._in_flight.items():
            waiter.cancel()
            future.release()
        self._ended.set()
        await keeper
        # The end shows only once the store is closed, so that whoever sees it can resume at once.
        self.status, self.backlog = await self._close_store(), 0.0
        self.opened.ledger.clear()
        self.opened.payload, self._controller, self._snapshot, self._in_flight = b"", None, {}, {}
