"""A plane mesh that follows the inclusions of one sample, wherever they lie."""

from dataclasses import replace

import numpy as np
import shapely

from ..case.outline import from_cells, outline, to_cells
from ..media.blocks import BlockGrid
from ..media.inclusions import Inclusions
from .cells import TRIANGLE
from .curved import bulges, interfaces, safe_bulges
from .front import front_mesh
from .mesh import Mesh
from .operations import with_order
from .sets import labelled
from .sizes import Sizes
from .subdomains import cut_subdomains
from .triangulate import triangulate


def conforming_mesh(
    grid: BlockGrid, resolved: np.ndarray, sizes: Sizes, inclusions: Inclusions
) -> Mesh:
    """Only the inclusions whose centres lie in `resolved` blocks are meshed."""
    case, chosen = grid.case, np.arange(len(inclusions))
    polygons = inclusions.polygons(sizes.fine * case.pitch, sizes.least, case.mesh.order)
    if not resolved.all():
        chosen = chosen[resolved[grid.at(to_cells(case, inclusions.centers))]]
    outlines = [to_cells(case, polygons[k]) for k in chosen]
    made = None
    if resolved.all():
        made = front_mesh(outline(case, lambda x, y: sizes.fine, sizes.turn), outlines, sizes.fine)
    mesh, inner = made or _by_gmsh(grid, resolved, sizes, outlines)
    tree = shapely.STRtree([shapely.Polygon(polygon) for polygon in outlines])
    covered, by = tree.query(shapely.points(inner), predicate="within")
    inclusion = np.full(len(inner), -1)
    inclusion[covered] = chosen[by]
    of_cell, block = inclusion[mesh.block], grid.at(mesh.points[mesh.cells].mean(axis=1))
    block = np.where(block < 0, np.maximum(grid.at(inner), 0)[mesh.block], block)
    mesh = replace(mesh, points=from_cells(case, mesh.points), block=block, inside=of_cell >= 0)
    mesh = labelled(mesh, grid)
    return mesh if case.mesh.order == 1 else _quadratic(mesh, grid, inclusions, of_cell)


def _by_gmsh(
    grid: BlockGrid, resolved: np.ndarray, sizes: Sizes, outlines: list[np.ndarray]
) -> tuple[Mesh, np.ndarray]:
    """As `front_mesh`, for any sizes."""
    cut = cut_subdomains(grid, resolved, sizes, outlines)
    points, cells, subdomain = cut.vertices, [], []
    for is_fine, size in ((True, sizes.fine), (False, sizes.coarse)):
        if len(these := np.flatnonzero(resolved[cut.block] == is_fine)):
            faces = [cut.faces[p] for p in these]
            points, triangles, face = triangulate(points, faces, size, graded=not is_fine)
            cells.append(triangles)
            subdomain.append(these[face])
    return Mesh.of(TRIANGLE, points, np.concatenate(cells), np.concatenate(subdomain)), cut.inner


def _quadratic(mesh: Mesh, grid: BlockGrid, inclusions: Inclusions, of_cell: np.ndarray) -> Mesh:
    mesh = with_order(mesh, 2)
    rims = interfaces(mesh)
    which = of_cell[rims.cells]
    center, inverse = inclusions.centers[which, None], np.linalg.inv(inclusions.maps)[which]

    def on_ellipse(x: np.ndarray) -> np.ndarray:
        # The corners lie a little outside the ellipse, which makes the area exact.
        rho = np.linalg.norm((x - center) @ inverse, axis=2, keepdims=True)
        return center + (x - center) * rho.max(axis=1, keepdims=True) / rho

    bulge = bulges(mesh, mesh.boundary, grid.nearest_on_boundary) + bulges(mesh, rims, on_ellipse)
    return replace(mesh, points=mesh.points + safe_bulges(mesh, bulge))
