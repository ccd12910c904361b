"""The figures of a run. Each follows a status by changing its data, not itself."""

from typing import Any

import numpy as np
from bokeh.models import (
    BoxAnnotation,
    ColorBar,
    ColumnDataSource,
    FactorRange,
    HoverTool,
    LogColorMapper,
    Range1d,
)
from bokeh.palettes import Blues256

from .page import BLUE, GREEN, GREY, INK, ORANGE, canvas, outlines, plain, plan_view
from .words import governed

type Status = dict[str, Any]


def _set(source: ColumnDataSource, **columns: list[Any]) -> None:
    if dict(source.data) != columns:
        source.data = columns


class Course:
    def __init__(self, qoi: str) -> None:
        self.qoi, self.source = qoi, ColumnDataSource({"t": [], "mean": [], "low": [], "high": []})
        self._renamed = False
        title = "Estimate \u00b1 error (blue), against the tolerance (green)"
        self.plot = canvas(
            title, x_axis_label="seconds", y_axis_label=plain(qoi), y_range=Range1d(0, 1)
        )
        self.tolerance = BoxAnnotation(
            fill_color=GREEN,
            fill_alpha=0.1,
            line_color=GREEN,
            line_dash="dashed",
            line_alpha=0.8,
            visible=False,
        )
        self.plot.add_layout(self.tolerance)
        self.plot.varea("t", "low", "high", source=self.source, color=BLUE, alpha=0.22)
        self.plot.line("t", "mean", source=self.source, color=BLUE, line_width=2)

    def update(self, status: Status) -> None:
        now = status["qoi"][self.qoi]
        center, spread = governed(now)
        if now.get("threshold") is not None and not self._renamed:
            self.plot.yaxis.axis_label = plain(f"P({self.qoi} > {now['threshold']:g})")
            self._renamed = True
        if center is None or not status["history"]:
            return
        points = [(point["seconds"], *point["qoi"][self.qoi]) for point in status["history"]]
        t, mean, error = np.array([*points, (status["seconds"], center, spread)]).T
        _set(
            self.source,
            t=t.tolist(),
            mean=mean.tolist(),
            low=(mean - error).tolist(),
            high=(mean + error).tolist(),
        )
        tolerance = now["tolerance"]
        self.tolerance.update(bottom=center - tolerance, top=center + tolerance, visible=True)
        reach = max(8 * tolerance, 3 * spread)
        self.plot.y_range.update(start=center - reach, end=center + reach)


class Samples:
    def __init__(self) -> None:
        self.source = ColumnDataSource({"name": [], "done": [], "wanted": [], "label": []})
        self.plot = plot = canvas(
            "Samples done and wanted",
            y_range=FactorRange(),
            x_axis_type="log",
            x_axis_label="samples",
            y_axis_label="level: model",
            x_range=Range1d(1, 100),
        )
        plot.ygrid.visible = False
        for column, color in (("wanted", GREY), ("done", BLUE)):
            plot.hbar(y="name", left=1, right=column, height=0.55, source=self.source, color=color)
        plot.text(
            "wanted",
            "name",
            "label",
            source=self.source,
            x_offset=6,
            text_baseline="middle",
            text_font_size="12px",
            text_color=INK,
        )

    def update(self, status: Status) -> None:
        rows = status["levels"] or status["pilot"][-8:]
        names = [
            f"{k if status['levels'] else 'pilot'}: {row['model']}" for k, row in enumerate(rows, 1)
        ]
        self.plot.y_range.factors = names[::-1]
        done, wanted = ([max(row[key], 1) for row in rows] for key in ("samples", "wanted"))
        _set(
            self.source,
            name=names,
            done=done,
            wanted=wanted,
            label=[f"{row['samples']:,} / {row['wanted']:,}" for row in rows],
        )
        self.plot.x_range.end = max([10, *wanted]) ** 1.55


class Levels:
    def __init__(self, qoi: str, method: str) -> None:
        self.qoi, self.source = qoi, ColumnDataSource({"cost": [], "variance": [], "label": []})
        unit = "dofs" if method == "paper" else "predicted seconds"
        self.plot = plot = canvas(
            "Variance and cost per level",
            x_axis_type="log",
            y_axis_type="log",
            x_axis_label=f"cost of a sample ({unit})",
            y_axis_label="variance",
        )
        plot.x_range.range_padding = plot.y_range.range_padding = 0.35
        plot.line("cost", "variance", source=self.source, color=GREY, line_width=2)
        plot.scatter("cost", "variance", source=self.source, color=ORANGE, size=20)
        plot.text(
            "cost",
            "variance",
            "label",
            source=self.source,
            text_align="center",
            text_baseline="middle",
            text_font_size="12px",
            text_color="white",
        )

    def update(self, status: Status) -> None:
        rows = [
            (k, level)
            for k, level in enumerate(status["levels"], 1)
            if level["variances"][self.qoi] > 0
        ]
        _set(
            self.source,
            cost=[v["cost"] for _, v in rows],
            variance=[v["variances"][self.qoi] for _, v in rows],
            label=[str(k) for k, _ in rows],
        )


class BlockMap:
    def __init__(self, qoi: str, polygons: list[Any]) -> None:
        self.qoi, self.count = qoi, len(polygons)
        self.source = ColumnDataSource(
            {**outlines(polygons), "eta": [0.0] * self.count, "resolved": [0.0] * self.count}
        )
        self.colors = LogColorMapper(
            palette=Blues256[::-1][:230],
            low=1e-3,
            high=1,
            low_color=Blues256[-1],
            nan_color=Blues256[-1],
        )
        self.plot = plot = plan_view("", 260)
        shapes = plot.multi_polygons(
            "xs",
            "ys",
            source=self.source,
            fill_color={"field": "eta", "transform": self.colors},
            line_color=GREY,
            line_width=0.5,
        )
        plot.multi_polygons(
            "xs",
            "ys",
            source=self.source,
            fill_color=None,
            line_color=ORANGE,
            line_width=1.5,
            line_alpha="resolved",
        )
        plot.add_tools(
            HoverTool(renderers=[shapes], tooltips=[("block", "$index"), ("indicator", "@eta")])
        )
        plot.add_layout(ColorBar(color_mapper=self.colors, width=10), "right")

    def update(self, status: Status) -> None:
        eta = (status["indicators"] or {}).get(self.qoi, [0.0] * self.count)
        partly = [row for row in status["levels"] or status["pilot"] if row["blocks"]]
        blocks = set(partly[-1]["blocks"] if partly else [])
        resolved = [float(k in blocks) for k in range(self.count)]
        if (self.source.data["eta"], self.source.data["resolved"]) != (eta, resolved):
            self.source.data.update(eta=eta, resolved=resolved)
        top = max(eta) or 1
        self.colors.update(low=1e-3 * top, high=top)
        which = f"orange: {len(blocks)} resolved" if blocks else "the last level resolves all"
        self.plot.title.text = f"Error indicator per block ({which})"


def distribution(cdf: Any, qoi: str) -> Any:
    plot = canvas(
        "Distribution function, with its 95% interval",
        x_axis_label=plain(qoi),
        y_axis_label="probability",
        y_range=(0, 1.02),
    )
    plot.varea(cdf["x"].values, cdf["low"].values, cdf["high"].values, color=BLUE, alpha=0.22)
    plot.line(cdf["x"].values, cdf["value"].values, color=BLUE, line_width=2)
    return plot
