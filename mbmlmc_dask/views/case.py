"""A drawing of a case: domain, blocks, one microstructure, boundary conditions and QoIs."""

from html import escape
from typing import Any

import numpy as np
import shapely
from bokeh.layouts import column

from ..case import Case
from ..case.model import Boundary
from ..case.outline import edges, from_cells, outline
from ..case.regions import Disc, Point, Selector
from ..case.size import fine_dofs
from ..media.blocks import BlockGrid, rings
from ..media.inclusions import Inclusions
from ..media.pixels import PixelMedium
from ..media.samples import make_medium
from .page import BLUE, GREEN, GREY, INK, ORANGE, Page, outlines, paragraph, plan_view, table, text

_INCLUSION = "#8595ab"


def _condition(boundary: Boundary) -> str:
    parts = []
    if any(value is not None for value in boundary.value):
        parts.append(
            "value " + ", ".join("free" if v is None else f"{v:g}" for v in boundary.value)
        )
    if boundary.transfer:
        parts.append(f"convection {boundary.transfer:g}")
    elif any(boundary.load):
        parts.append(
            ("flux " if len(boundary.load) == 1 else "traction ")
            + ", ".join(f"{v:g}" for v in boundary.load)
        )
    if boundary.pressure:
        parts.append(f"pressure {boundary.pressure:g}")
    return "; ".join(parts) or "no load"


def _mark(plot: Any, case: Case, on: Selector, label: str, color: str) -> None:
    sides = from_cells(case, edges(outline(case)))
    holds = on.holds(sides, case.slack)
    if on.faces(case.domain.thickness) and on.z[0] == on.z[1]:
        label += f" (face z = {on.z[0]:g})"
    if (whole := holds.all(axis=1)).any():
        plot.segment(
            *sides[whole].reshape(-1, 4).T,
            color=color,
            line_width=2.5 if color == GREEN else 6,
            line_cap="round",
            legend_label=label,
        )
    else:
        plot.scatter(*sides[holds].T, color=color, size=10, marker="triangle", legend_label=label)


def _microstructure(plot: Any, grid: BlockGrid, seed: int) -> None:
    medium = make_medium(grid)
    phase = medium.draw(seed, "pilot", 0)
    if isinstance(phase, Inclusions):
        plot.ellipse(
            *phase.centers.T,
            *(2 * phase.axes.T),
            angle=phase.angle,
            color=_INCLUSION,
            line_color=None,
        )
    elif isinstance(medium, PixelMedium):
        (x, y), (dw, dh) = medium.corner, np.array(medium.shape) * medium.pixel
        image = plot.image(
            [phase.T.astype(np.uint8)], x=x, y=y, dw=dw, dh=dh, palette=["#00000000", _INCLUSION]
        )
        image.glyph.color_mapper.update(low=0, high=1)


def case_page(case: Case, seed: int = 0) -> Page:
    grid, (x0, y0, x1, y1) = BlockGrid(case), case.domain.bounds
    height = int(np.clip(60 + 900 * (y1 - y0) / (x1 - x0), 300, 560))
    plot, shapes = plan_view(f"The microstructure of seed {seed}", height), outlines(grid.polygons)
    plot.multi_polygons(**shapes, fill_color="#f4f6f9", line_color=GREY)
    _microstructure(plot, grid, seed)
    # Hide what lies outside the domain, as far as an inclusion that meets it can reach.
    outside = shapely.box(*grid.shape.buffer(0.25 * min(grid.shape.bounds[2:])).bounds) - grid.shape
    plot.multi_polygons(**outlines([rings(case, outside)]), fill_color="white", line_color=None)
    plot.x_range.renderers = plot.y_range.renderers = plot.renderers[:1]
    for boundary in case.boundaries:
        held = any(value is not None for value in boundary.value)
        _mark(
            plot,
            case,
            boundary.on,
            _condition(boundary),
            INK if held else BLUE if boundary.transfer else ORANGE,
        )
    for qoi in case.qois:
        region, label = qoi.region, f"{qoi.name}: {qoi.field}"
        style = {"color": GREEN, "fill_alpha": 0.25, "line_width": 2, "legend_label": label}
        if isinstance(region, Selector):
            _mark(plot, case, region, label, GREEN)
        elif isinstance(region, Point):
            plot.scatter(*region.at[:2], size=11, **style)
        elif isinstance(region, Disc):
            plot.circle(
                [region.center[0]] * 2,
                [region.center[1]] * 2,
                radius=[region.radius, region.radius + region.taper],
                **style,
            )
        elif not qoi.form:
            (left, right), (bottom, top) = np.clip(region.x, x0, x1), np.clip(region.y, y0, y1)
            plot.quad(left=left, right=right, bottom=bottom, top=top, **style)
    plot.add_layout(plot.legend[0], "right")
    plot.legend.border_line_color = None
    sizes = [["blocks", "fine mesh size", "coarse mesh size", "fine dofs"]]
    sizes.append(
        [
            f"{grid.count:,}",
            f"{case.mesh.fine:g}",
            f"{case.mesh.coarse:g}",
            f"about {fine_dofs(case):,.0f}",
        ]
    )
    kind = (
        f"{case.physics.kind} in {case.dim}D, {type(case.microstructure).__name__} microstructure"
    )
    header = text(f"<h2>{escape(case.name)}</h2>{paragraph(kind, 'quiet')}{table(sizes)}")
    return Page(
        column(header, plot, sizing_mode="stretch_width", margin=(8, 20)), case.name, height + 180
    )
