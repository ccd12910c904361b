"""What the pictures of cases and solutions show."""

import numpy as np
import pytest
from bokeh.models import GlyphRenderer, Image, Segment, Text
from cases import HEAT, qois, uniform

import mbmlmc_dask as mb
from mbmlmc_dask.mesh.cells import CELLS
from mbmlmc_dask.mesh.mesh import Mesh
from mbmlmc_dask.mesh.operations import extruded, with_order
from mbmlmc_dask.views.raster import Camera
from mbmlmc_dask.views.solution import solution_page


def drawn(page, glyph):
    renderers = page.layout.select({"type": GlyphRenderer})
    return [r for r in renderers if isinstance(r.glyph, glyph)]


def test_the_nearer_triangle_hides_the_other_whatever_their_order():
    far = np.array([[0, 0, 0], [0, 4, 0], [0, 0, 4.0]])
    near = far / 2 + [1, 0, 0]
    for triangles, k in ([far, near], 1), ([near, far], 0):
        camera = Camera.on(np.array(triangles), (1, 0, 0), (100, 100))
        raster = camera.render(np.array(triangles))
        assert (raster.triangle == k).sum() / raster.covered.sum() == pytest.approx(0.25, abs=0.02)
        assert list(camera.sees(raster, np.array([[0, 0.5, 0.5], [0, 3, 0.5]]))) == [False, True]


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("name", ["triangle", "quadrilateral"])
@pytest.mark.parametrize("heights", [None, np.array([0, 1.0]), np.array([0, 0.5, 1])])
def test_a_plane_field_is_shown_at_half_the_thickness(name, order, heights):
    cell = CELLS[name]
    plane = Mesh.of(cell, cell.vertices, np.arange(len(cell.corners))[None])
    mesh = extruded(with_order(plane, order), heights)
    u = mesh.points @ [[1], [2], [10]][: mesh.dim]
    page = solution_page(uniform(), mesh, u, np.zeros(len(mesh.cells)), {})
    (field,) = [r for r in drawn(page, Image) if r.data_source.data["image"][0].dtype.kind == "f"]
    image, glyph = field.data_source.data["image"][0], field.glyph
    y, x = (np.indices(image.shape) + 0.5) * glyph.dh / len(image)
    exact = x + glyph.x + 2 * (y + glyph.y) + 5 * (heights is not None)
    assert np.nanmax(abs(image - exact)) < 1e-5
    assert np.isfinite(image).mean() == pytest.approx(len(cell.simplices) / 2, abs=0.03)


def test_a_selector_by_number_marks_its_edge_alone():
    keys = {
        "domain": {"polygon": [[0, 0], [4, 0], [0, 3]]},
        "physics": HEAT,
        "boundary": [{"on": {"edge": 2}, "value": 0}],
        "qoi": qois(q=("u", "at", [1, 1])),
        "mesh": {"fine": 1},
    }
    page = mb.load_case(keys).plot()
    (marked,) = [r.data_source.data for r in drawn(page, Segment)]
    assert np.hypot(
        marked["x1"] - marked["x0"], marked["y1"] - marked["y0"]
    ).sum() == pytest.approx(5)
    labels = {text for r in drawn(page, Text) for text in r.data_source.data["text"]}
    assert labels == {f"{kind} {k}" for kind in ("edge", "point") for k in (1, 2, 3)}
