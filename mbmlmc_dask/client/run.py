"""A client's handle on a run."""

import atexit
import math
import threading
import time
from contextlib import suppress
from typing import Any

from distributed import Client, SpecCluster

from ..errors import InputError, RunError
from ..protocol import Survey
from ..store.location import Location
from ..store.reader import ENDED
from .connection import call
from .result import Result


class Run:
    """A handle on a run, from `submit`, `resume` or `attach`.

    The run goes on without it, unless it started a local cluster of its own. Its methods raise
    RunError if the scheduler is lost.

    Attributes:
        id: For `attach`.
        store: Where the samples go.
        dashboard: The address of the live page, or "".
    """

    def __init__(
        self,
        client: Client,
        status: dict[str, Any],
        storage_options: dict[str, Any] | None = None,
        cluster: SpecCluster | None = None,
    ) -> None:
        self.id: str = status["run_id"]
        self.store: str = status["store"]
        self.dashboard: str = (
            client.dashboard_link.removesuffix("status") + "mlmc" if client.dashboard_link else ""
        )
        self._client, self._status, self._cluster = client, status, cluster
        self._location = Location(self.store, storage_options)
        self._closed = threading.Event()
        if cluster:
            atexit.register(self.cancel)
            threading.Thread(target=self._close_when_ended, args=(cluster,), daemon=True).start()

    def _close_when_ended(self, cluster: SpecCluster) -> None:
        try:
            with suppress(RunError):
                while not self.done(wait=1):
                    pass
            self._client.close()
            cluster.close()
        finally:
            self._closed.set()
            atexit.unregister(self.cancel)

    def _ask(self, action: str, **arguments: Any) -> dict[str, Any]:
        if not self._ended:
            try:
                status = call(self._client, action, run_id=self.id, **arguments)
                self._status = self._status if self._ended else status
            except RunError as error:
                if not self._ended:  # else another thread saw the end, and closed
                    raise RunError(f"{error}; the run can be resumed from {self.store}") from None
        return self._status

    @property
    def _ended(self) -> bool:
        return self._status["phase"] in ENDED

    def status(self, wait: float = 0) -> dict[str, Any]:
        """The state as plain data, after waiting up to `wait` seconds for the run to end."""
        return self._ask("status", wait=wait)

    def done(self, wait: float = 0) -> bool:
        """Whether the run has ended, for whatever reason."""
        return self.status(wait)["phase"] in ENDED

    def cancel(self) -> None:
        """Stop the run, and return once its store is closed. It can be resumed."""
        self._ask("cancel")
        if self._cluster:
            self._closed.wait()

    def result(self, timeout: float | None = None) -> Result:
        """Wait for the end, and return the Result. If the run stopped short, it is not `converged`.

        Raises:
            TimeoutError: After `timeout` seconds. The run goes on.
            InputError: If the run failed on bad input, such as a tolerance that is out of reach.
            RunError: If it failed otherwise.
        """
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        try:
            while (status := self.status(wait=min(5, max(0, deadline - time.monotonic()))))[
                "phase"
            ] not in ENDED:
                if time.monotonic() >= deadline:
                    raise TimeoutError(f"run {self.id} is still in its {status['phase']} phase")
        except KeyboardInterrupt:
            if self._cluster:
                self.cancel()
            raise
        if self._cluster:
            self._closed.wait()
        if status["phase"] == "failed":
            raise (InputError if status["bad_input"] else RunError)(status["reason"])
        return Result(self._location, status)

    def __repr__(self) -> str:
        return f"<Run {self.id}: {self._status['phase']}, store {self.store}>"

    def _repr_html_(self) -> str:
        from ..views.board import board_page

        if self.done() and self._cluster:
            return Result(self._location, self._status)._repr_html_()
        survey = call(self._client, "survey", run_id=self.id)
        return board_page(self._status, survey and Survey.from_json(survey))._repr_html_()
