"""The MLMC page in a running Dask dashboard. All use of Dask's internal API for it is here."""

from typing import Any

from bokeh.layouts import column
from bokeh.models import Select
from distributed.dashboard.components.scheduler import env
from distributed.dashboard.core import BokehApplication
from distributed.dashboard.scheduler import template_variables
from tornado.ioloop import IOLoop

from ..views.board import Board
from ..views.page import paragraph, text
from .job import Job


class _Session:
    """One browser's page. It follows the newest run until another is chosen."""

    def __init__(self, jobs: dict[str, Job]) -> None:
        self.jobs, self.shown = jobs, ("", False)
        self.board: Board | None = None
        self.choice = Select(title="Run", options=[], visible=False, margin=(8, 24))
        empty = text(paragraph("No run has been submitted to this scheduler.", "quiet"))
        self.layout = column(self.choice, empty, sizing_mode="stretch_width")
        self.update()

    def update(self) -> None:
        if not self.jobs:
            return
        names = list(self.jobs)
        follows = (
            self.choice.value not in self.jobs or [self.choice.value] == self.choice.options[-1:]
        )
        self.choice.update(
            options=names, visible=len(names) > 1, value=names[-1] if follows else self.choice.value
        )
        job = self.jobs[self.choice.value]
        if self.board and self.shown == (self.choice.value, job.survey is not None):
            self.board.update(job.status)
        else:
            self.shown = self.choice.value, job.survey is not None
            self.board = Board(job.status, job.survey)
            self.layout.children = [self.choice, self.board.layout]
        if self.board.fields:
            self.board.fields.show(job.fields)


def add_page(scheduler: Any, jobs: dict[str, Job]) -> None:
    def document(scheduler: Any, extra: dict[str, Any], doc: Any) -> None:
        session = _Session(jobs)
        doc.title = "Dask: MLMC"
        doc.add_root(session.layout)
        doc.template = env.get_template("simple.html")
        doc.template_variables.update(extra)
        doc.add_periodic_callback(session.update, 1000)

    variables = template_variables(scheduler)
    existing = next(
        app for app in scheduler.http_application.applications if hasattr(app, "prefix")
    )
    application = BokehApplication({"/mlmc": document}, scheduler, existing.prefix, variables)
    scheduler.http_application.add_application(application)
    application.initialize(IOLoop.current())
    application.start()
    variables["pages"].insert(1, "mlmc")
