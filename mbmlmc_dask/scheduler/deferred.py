"""Dask's dashboard, loaded at the first request for it, since Bokeh takes a second to import."""

from collections.abc import Callable
from typing import Any

from tornado.web import Application


class DeferredDashboard(Application):
    """For a scheduler that was started without one. `then` is called once it has loaded."""

    def __init__(self, scheduler: Any) -> None:
        super().__init__()
        self._scheduler = scheduler
        self.then: list[Callable[[], None]] = []
        scheduler.http_application.add_application(self)

    def find_handler(self, request: Any, **options: Any) -> Any:
        """Finds none: the scheduler goes on to the applications that this adds."""
        if scheduler := self._scheduler:
            from distributed.dashboard.scheduler import connect

            self._scheduler = None
            connect(scheduler.http_application, scheduler.http_server, scheduler, prefix="/")
            for call in self.then:
                call()
        return None
