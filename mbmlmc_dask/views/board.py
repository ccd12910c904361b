"""All of a run on one page."""

from html import escape
from typing import Any

from bokeh.layouts import column, row
from bokeh.models import TabPanel, Tabs

from ..protocol import Survey
from . import words
from .figures import BlockMap, Course, Levels, Samples, Status, distribution
from .grading import MeshSizes
from .page import Page, paragraph, table, text
from .waiting import waiting_line

type Spread = dict[str, dict[str, Any]]  # QoI -> its "cdf", and Intervals by name


def _header(status: Status) -> str:
    facts = [
        f"method {status['method']}",
        f"seed {status['seed']}",
        f"{words.duration(status['seconds'])} elapsed",
    ]
    if status["phase"] in ("survey", "pilot", "estimation"):
        left = status["seconds_left"]
        facts += [
            f"{status['workers']} workers",
            "time left unknown" if left is None else f"about {words.duration(left)} left",
        ]
    facts.append(
        f"{len(status['failures'])} recent failures" if status["failures"] else "no failures"
    )
    phase = escape(status["phase"])
    title = f'<h2>{escape(status["case"])} <span class="phase {phase}">{phase}</span></h2>'
    return (
        title
        + paragraph(" \u00b7 ".join(facts), "quiet")
        + paragraph(status["reason"], "warning")
        + paragraph(waiting_line(status), "warning")
        + table(words.qoi_table(status))
    )


def _footer(status: Status) -> str:
    cautions = [warning["message"] for warning in status["warnings"]] + status["notes"]
    cautions += [
        f"Samples {f['start']} to {f['stop'] - 1} of {f['series']} failed: {f['cause']}"
        for f in status["failures"][-5:]
    ]
    levels = table(words.level_table(status)) if status["levels"] else ""
    return (
        levels
        + paragraph(words.saving(status))
        + "".join(paragraph(c, "warning") for c in cautions)
    )


def _tails(spread: dict[str, Any]) -> str:
    rows = [["", "estimate", "95% interval"]]
    for name, interval in spread.items():
        if name != "cdf":
            value, low, high = (
                words.rounded(v, (interval.high - interval.low) / 4)
                for v in vars(interval).values()
            )
            rows.append([name, value, f"{low} to {high}"])
    return table(rows)


class Board:
    def __init__(self, status: Status, survey: Survey | None, spread: Spread | None = None) -> None:
        self._header, self._footer = text(), text()
        self._figures: list[Any] = []
        panels, maps = {}, []
        if survey and any(offer.sizes for offer in survey.offers.values()):
            self._figures.append(sizes := MeshSizes(survey))
            maps.append(sizes.layout)
        for name in status["qoi"]:
            figures: list[Any] = [Course(name), Samples(), Levels(name, status["method"])]
            # Graded models use no indicators, and have maps of their own.
            if survey and survey.polygons and (status["method"] == "paper" or not maps):
                figures.insert(2, BlockMap(name, survey.polygons))
            self._figures += figures
            cells = [figure.plot for figure in figures]
            if spread and name in spread:
                cells += [distribution(spread[name]["cdf"], name), text(_tails(spread[name]))]
            rows = (
                row(cells[k : k + 2], sizing_mode="stretch_width", spacing=20)
                for k in range(0, len(cells), 2)
            )
            panels[name] = column(*rows, sizing_mode="stretch_width", spacing=8)
        body = next(iter(panels.values()))
        if len(panels) > 1:
            body = Tabs(
                tabs=[TabPanel(child=panel, title=name) for name, panel in panels.items()],
                sizing_mode="stretch_width",
            )
        self.layout = column(
            self._header, body, *maps, self._footer, sizing_mode="stretch_width", margin=(8, 20)
        )
        self.update(status)

    def update(self, status: Status) -> None:
        self._header.text, self._footer.text = _header(status), _footer(status)
        for figure in self._figures:
            figure.update(status)


def board_page(status: Status, survey: Survey | None, spread: Spread | None = None) -> Page:
    return Page(
        Board(status, survey, spread).layout, f"{status['case']}: mbmlmc", 1200 if spread else 900
    )
