"""A drawing of a case: domain, blocks, one microstructure, boundary conditions and QoIs."""

from html import escape
from typing import Any

import numpy as np
import shapely
from bokeh.layouts import column

from ..case import Case
from ..case.microstructure import Lattice
from ..case.outline import edges, from_cells, outline, to_cells
from ..case.part import Part
from ..case.regions import Disc, Point, Selector
from ..case.size import fine_dofs
from ..media.blocks import BlockGrid, rings
from ..media.inclusions import Inclusions
from ..media.pixels import PixelMedium
from ..media.samples import make_medium
from .marks import condition, group_table, labels
from .page import BLUE, GREEN, GREY, INK, ORANGE, Page, outlines, paragraph, plan_view, table, text
from .raster import pieces
from .solid import solid_views

_INCLUSION = "#8595ab"


def _simplices(case: Case, names: tuple[str, ...], dim: int) -> np.ndarray:
    part = case.domain.part
    own = [g.simplices for name in names for g in part.named(name) if g.dim == dim] if part else []
    return np.concatenate([np.zeros((0, dim + 1, 2)), *own])


def _mark(plot: Any, case: Case, on: Selector, label: str, color: str) -> None:
    if on.groups:
        step = np.ptp(case.domain.box[:, :2], axis=0).max() / 500
        sides = pieces(_simplices(case, on.groups, 1), step)
    else:
        sides = from_cells(case, edges(outline(case)))
    holds, points = on.holds(sides, case.slack), _simplices(case, on.groups, 0)[:, 0]
    points = points[on.holds(points, case.slack)]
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
        points = np.concatenate([points, sides[holds]])
    if len(points) or not whole.any():
        plot.scatter(*points.T, color=color, size=10, marker="triangle", legend_label=label)


def _names(plot: Any, part: Part) -> None:
    """Each on its group, which the centre of a curved one is not."""
    places = []
    for group in part.groups:
        simplices = group.simplices
        if group.dim == 2:
            weights = abs(np.linalg.det(np.diff(simplices, axis=1)))
            places.append(simplices[weights.argmax()].mean(axis=0))
        else:
            run = np.linalg.norm(np.ptp(simplices, axis=1), axis=1).cumsum()
            places.append(simplices[np.searchsorted(run, run[-1] / 2)].mean(axis=0))
    extent = np.ptp(part.bounds, axis=0)
    labels(plot, list(zip(part.groups, places)), (extent / [700, 480]).max(), hidden=("points",))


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


def _plan(grid: BlockGrid, seed: int) -> Any:
    case = grid.case
    x0, y0, x1, y1 = case.domain.bounds
    height = int(np.clip(60 + 900 * (y1 - y0) / (x1 - x0), 300, 560))
    title = "The part" if case.microstructure == Lattice() else f"The microstructure of seed {seed}"
    plot, shapes = plan_view(title, height), outlines(grid.polygons)
    plot.multi_polygons(**shapes, fill_color="#f4f6f9", line_color=GREY)
    _microstructure(plot, grid, seed)
    # Hide what lies outside the domain, as far as an inclusion that meets it can reach.
    outside = shapely.box(*grid.shape.buffer(max(grid.shape.bounds[2:])).bounds) - grid.shape
    plot.multi_polygons(**outlines([rings(case, outside)]), fill_color="white", line_color=None)
    plot.x_range.renderers = plot.y_range.renderers = plot.renderers[:1]
    for boundary in case.boundaries:
        held = any(value is not None for value in boundary.value)
        _mark(
            plot,
            case,
            boundary.on,
            condition(boundary),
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
            if region.groups:
                area = case.domain.shape_of(region.groups, 2) & shapely.box(
                    left, bottom, right, top
                )
                area = shapely.transform(area, lambda points: to_cells(case, points))
                plot.multi_polygons(**outlines([rings(case, area)]), **style)
            else:
                plot.quad(left=left, right=right, bottom=bottom, top=top, **style)
    if case.domain.part:
        _names(plot, case.domain.part)
    plot.add_layout(plot.legend[0], "right")
    plot.legend.update(border_line_color=None, click_policy="hide")
    return plot


def case_page(case: Case, seed: int = 0) -> Page:
    sizes = {"fine mesh size": f"{case.mesh.fine:g}"}
    if case.domain.is_solid:
        (drawing, height), material = solid_views(case), "one material"
    else:
        drawing = _plan(grid := BlockGrid(case), seed)
        height, material = drawing.height, f"{type(case.microstructure).__name__} microstructure"
        if case.microstructure == Lattice():
            material = "one material"
        sizes = {"blocks": f"{grid.count:,}", **sizes, "coarse mesh size": f"{case.mesh.coarse:g}"}
    sizes["fine dofs"] = f"about {fine_dofs(case):,.0f}"
    kind = paragraph(f"{case.physics.kind} in {case.dim}D, {material}", "quiet")
    rows = [
        text(f"<h2>{escape(case.name)}</h2>{kind}{table([[*sizes], [*sizes.values()]])}"),
        drawing,
    ]
    if case.domain.part and case.domain.part.groups:
        rows.append(text(group_table(case.domain.part)))
    layout = column(*rows, sizing_mode="stretch_width", margin=(8, 20))
    return Page(layout, case.name, height + 140 + 20 * len(rows))
