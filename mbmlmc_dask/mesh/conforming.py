"""A plane mesh that follows the inclusions of one sample, wherever they lie."""

from dataclasses import replace

import numpy as np
import shapely

from ..case.outline import from_cells, to_cells
from ..media.blocks import BlockGrid
from ..media.inclusions import Inclusions
from .cells import TRIANGLE
from .curved import bulges, interfaces, safe_bulges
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
    cut = cut_subdomains(grid, resolved, sizes, outlines)
    tree = shapely.STRtree([shapely.Polygon(outline) for outline in outlines])
    covered, by = tree.query(shapely.points(cut.inner), predicate="within")
    inclusion = np.full(len(cut.faces), -1)
    inclusion[covered] = chosen[by]

    points, cells, subdomain = cut.vertices, [], []
    for is_fine, size in ((True, sizes.fine), (False, sizes.coarse)):
        if len(these := np.flatnonzero(resolved[cut.block] == is_fine)):
            faces = [cut.faces[p] for p in these]
            points, triangles, face = triangulate(points, faces, size, graded=not is_fine)
            cells.append(triangles)
            subdomain.append(these[face])
    triangles, owner = np.concatenate(cells), np.concatenate(subdomain)
    block = grid.at(points[triangles].mean(axis=1))
    block = np.where(block < 0, cut.block[owner], block)
    mesh = Mesh.of(TRIANGLE, from_cells(case, points), triangles, block, inclusion[owner] >= 0)
    mesh = labelled(mesh, grid)
    return mesh if case.mesh.order == 1 else _quadratic(mesh, grid, inclusions, inclusion[owner])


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
