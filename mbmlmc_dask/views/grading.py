"""Where each graded model is fine and where coarse: a small map of each, on one colour scale."""

from typing import Any

import numpy as np
from bokeh.layouts import column
from bokeh.models import (
    ColorBar,
    ColumnDataSource,
    FixedTicker,
    HoverTool,
    LogColorMapper,
    PrintfTickFormatter,
    Row,
)
from bokeh.palettes import Viridis256

from ..protocol import Survey
from .figures import Status
from .page import outlines, paragraph, plan_view, text

_ACROSS = 3


class MeshSizes:
    """Of the models that the levels use; before there are levels, of those on offer."""

    def __init__(self, survey: Survey) -> None:
        self._sizes = {name: offer.sizes for name, offer in survey.offers.items() if offer.sizes}
        self._outlines = outlines(survey.polygons)
        self._shown: list[str] | None = None
        self.layout = column(sizing_mode="stretch_width")

    def _map(self, name: str, colors: Any) -> Any:
        plot = plan_view(name, 230)
        plot.max_width = 520
        shapes = plot.multi_polygons(
            "xs",
            "ys",
            source=ColumnDataSource({**self._outlines, "size": self._sizes[name]}),
            color={"field": "size", "transform": colors},
            line_width=0.5,
        )
        plot.add_tools(
            HoverTool(renderers=[shapes], tooltips=[("block", "$index"), ("mesh size", "@size")])
        )
        bar = ColorBar(color_mapper=colors, width=10, title="mesh size")
        ticks = np.geomspace(1.03 * colors.low, colors.high / 1.03, 3)
        bar.ticker = FixedTicker(ticks=ticks.tolist())
        bar.formatter = PrintfTickFormatter(format="%.2g")
        bar.title_text_font_style = "normal"
        plot.add_layout(bar, "right")
        return plot

    def update(self, status: Status) -> None:
        used = {name for level in status["levels"] for name in level["models"]}
        names = [name for name in self._sizes if name in used or not status["levels"]]
        if names == self._shown:
            return
        self._shown = names
        if not names:
            self.layout.children = []
            return
        every = [size for name in names for size in self._sizes[name]]
        low, high = min(every) / 1.05, max(every) * 1.05
        colors = LogColorMapper(palette=Viridis256[::-1], low=low, high=high)
        maps = [self._map(name, colors) for name in names]
        which = "in use" if status["levels"] else "on offer"
        self.layout.children = [
            text(paragraph(f"Mesh size of the graded models {which}: yellow is fine.")),
            *(
                Row(children=maps[k : k + _ACROSS], sizing_mode="stretch_width", spacing=20)
                for k in range(0, len(maps), _ACROSS)
            ),
        ]
