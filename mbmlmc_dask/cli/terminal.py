"""What the commands print. Results go to standard output, progress to standard error."""

import json
import sys
import time
from collections.abc import Iterable
from typing import Any, Self

from rich.console import Console, RenderableType
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TextColumn
from rich.text import Text

from ..views import tensor, words
from ..views.waiting import waiting_line

type Status = dict[str, Any]


def tell(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def print_json(data: Any) -> None:
    print(json.dumps(data, indent=2), flush=True)


def print_table(rows: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows)]
    for row in rows:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths)).rstrip())
    print()


def _statistics(status: Status) -> list[list[str]]:
    rows = [["QoI", "statistic", "estimate", "95% interval"]]
    for name, q in status["qoi"].items():
        entries = (
            [("standard deviation", q["std"], q["std_interval"])]
            if q.get("std") is not None
            else []
        )
        entries += [
            (f"{p} quantile", v, q["quantile_intervals"][p])
            for p, v in q.get("quantiles", {}).items()
        ]
        entries += [
            (f"probability above {x}", v, q["above_intervals"][x])
            for x, v in q.get("above", {}).items()
        ]
        for label, value, (low, high) in entries:
            shown = [words.rounded(v, (high - low) / 4) for v in (value, low, high)]
            rows.append([name, label, shown[0], f"{shown[1]} to {shown[2]}"])
    return rows


def _print_cell(status: Status) -> None:
    print(f"{tensor.cell_line(status)}\n")
    for rows in filter(
        None, [*tensor.tables(status), tensor.error_table(status), words.share_table(status)]
    ):
        print_table(rows)
    if note := tensor.bounds_note(status):
        print(f"{note}\n")


def print_status(status: Status) -> None:
    reason = f" ({status['reason']})" if status["reason"] else ""
    print(
        f"{status['case']}: {status['phase']}{reason} after {words.duration(status['seconds'])}\n"
    )
    if waiting := waiting_line(status):
        print(f"{waiting}\n")
    if status.get("effective"):
        _print_cell(status)
    else:
        for rows in words.tables(status):
            print_table(rows)
    if len(rows := _statistics(status)) > 1:
        print_table(rows)
    if status["levels"]:
        print_table(words.level_table(status))
    if status["phase"] == "planned":
        rows = [["tolerance", "predicted time on one core"]]
        for row in status["forecast"]["times"]:
            seconds = (
                "needs other levels"
                if row["core_seconds"] is None
                else words.duration(row["core_seconds"])
            )
            rows.append([", ".join(f"{t:.3g}" for t in row["tolerance"].values()), seconds])
        print_table(rows)
        print(f"Memory: about {status['forecast']['memory'] / 1e9:.1f} GB a worker.")
    zones = words.zone_lines((status.get("zones") or {}).get("boxes"))
    for line in filter(
        None, [*zones, words.fields_line(status), words.saving(status), *status["notes"]]
    ):
        print(line)
    for warning in status["warnings"]:
        print(f"Warning: {warning['message']}")
    again = (
        "; `mbmlmc resume` goes on from it"
        if status["phase"] in ("planned", "stopped", "interrupted", "failed")
        else ""
    )
    print(f"Store: {status['store']}{again}")


class _Progress(Progress):
    remark = ""  # below the bars

    def get_renderables(self) -> Iterable[RenderableType]:
        yield from super().get_renderables()
        if self.remark:
            yield Text(self.remark)


class Bars:
    """A bar for the pilot and one for each level; in a log file, a few lines now and then."""

    def __init__(self) -> None:
        columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn()
        self._progress = _Progress(
            *columns, console=Console(stderr=True), auto_refresh=False, redirect_stdout=False
        )
        self._tasks: dict[str, TaskID] = {}
        self._logged, self._phase = time.monotonic(), ""

    def __enter__(self) -> Self:
        self._progress.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._progress.stop()

    def _bar(self, key: str, label: str, done: int, wanted: int) -> None:
        if key not in self._tasks:
            self._tasks[key] = self._progress.add_task(label)
        self._progress.update(self._tasks[key], description=label, completed=done, total=wanted)

    def show(self, status: Status) -> None:
        self._bar(
            "survey",
            "set-up" if status["workers"] else "waiting for workers",
            int(status["phase"] != "survey"),
            1,
        )
        if pilot := status["pilot"]:
            label = (
                f"pilot: {pilot[-1]['model']}"
                if status["phase"] == "pilot"
                else f"pilot: {len(pilot)} models"
            )
            self._bar(
                "pilot", label, *(sum(row[key] for row in pilot) for key in ("samples", "wanted"))
            )
        for k, level in enumerate(status["levels"], 1):
            self._bar(str(k), f"level {k}: {level['model']}", level["samples"], level["wanted"])
        for row in (status.get("fields") or {}).get("levels", ()):
            self._bar(row["model"], row["model"], row["samples"], row["wanted"])
        self._progress.remark = waiting_line(status)
        self._progress.refresh()
        if not self._progress.console.is_terminal and (
            status["phase"] != self._phase or time.monotonic() - self._logged > 15
        ):
            self._logged, self._phase = time.monotonic(), status["phase"]
            tasks = ", ".join(
                f"{t.description} {t.completed:.0f}/{t.total:.0f}" for t in self._progress.tasks
            )
            tell(f"[{words.duration(status['seconds'])}] {status['phase']}: {tasks}")
            if self._progress.remark and status["seconds"] > 5:  # a start always waits a moment
                tell(self._progress.remark)
