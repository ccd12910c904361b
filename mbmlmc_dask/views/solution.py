"""A picture of one solution, with the outlines of its inclusions."""

from html import escape

import numpy as np
from bokeh.layouts import column
from bokeh.models import ColorBar, LinearColorMapper
from bokeh.palettes import Viridis256
from PIL import Image, ImageDraw

from ..case import Case
from ..mesh.mesh import Mesh
from .page import Page, plan_view, table, text

_PIXELS = np.array([1000, 500])  # at most: about the size on the screen


def solution_page(
    case: Case,
    mesh: Mesh,
    u: np.ndarray,
    fraction: np.ndarray,
    qois: dict[str, dict[str, float]],
) -> Page:
    """`u` is (node, component); an extruded one is shown halfway through its thickness."""
    middle = slice(mesh.layers // 2, None, mesh.layers)
    points, cells, fraction = mesh.points[:, :2], mesh.cells[middle, :3], fraction[middle]
    nodal = u[:, 0] if case.components == 1 else np.linalg.norm(u, axis=1)
    corner, extent = points.min(axis=0), np.ptp(points, axis=0)
    size = np.ceil(extent * (_PIXELS / extent).min()).astype(int)
    # A raster of cell numbers: a browser is slow to draw a hundred thousand triangles.
    raster = Image.new("I", tuple(size.tolist()), -1)
    draw = ImageDraw.Draw(raster)
    for k, triangle in enumerate(
        ((points - corner) / extent * size)[cells].reshape(len(cells), -1).tolist()
    ):
        draw.polygon(triangle, fill=k)
    cell = np.asarray(raster)
    values = np.where(cell < 0, np.nan, nodal[cells].mean(axis=1)[cell]).astype(np.float32)
    inside = (fraction[cell] > 0.5) & (cell >= 0)
    rim = np.pad((inside[1:, 1:] != inside[:-1, 1:]) | (inside[1:, 1:] != inside[1:, :-1]), (1, 0))

    height = int(np.clip(60 + 900 * extent[1] / extent[0], 280, 560))
    plot = plan_view("Temperature" if case.components == 1 else "Size of the displacement", height)
    colors = LinearColorMapper(
        palette=Viridis256, low=nodal.min(), high=nodal.max(), nan_color="#00000000"
    )
    place = {"x": corner[0], "y": corner[1], "dw": extent[0], "dh": extent[1]}
    plot.image([values], color_mapper=colors, **place)
    plot.image(
        [rim.astype(np.uint8)],
        color_mapper=LinearColorMapper(palette=["#00000000", "#ffffffb0"], low=0, high=1),
        **place,
    )
    plot.add_layout(ColorBar(color_mapper=colors, width=10), "right")
    rows = [["QoI", "value"], *([name, f"{q['value']:.6g}"] for name, q in qois.items())]
    header = text(f"<h2>{escape(case.name)}</h2>{table(rows)}")
    return Page(
        column(header, plot, sizing_mode="stretch_width", margin=(8, 20)),
        case.name,
        height + 130 + 30 * len(qois),
    )
