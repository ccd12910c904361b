"""The meshes of the models: fixed ones whose nodes move, remeshed ones, and square grids."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.sparse
import shapely

from ..case import Case
from ..case.outline import edges, from_cells, outline, to_cells
from ..case.size import LEAST_SEGMENTS, segments
from ..media.blocks import BlockGrid
from ..media.inclusions import Inclusions
from ..media.lattice import LatticeMedium
from . import templates
from .patches import Patches, cut_patches
from .section import Section, outer_boundary
from .triangulate import triangulate


@dataclass(frozen=True)
class FixedMesh:
    """A mesh made once, with a nominal disc at every site of its resolved blocks."""

    section: Section
    patches: Patches  # their vertices are the first nodes of the section
    patch: np.ndarray  # of each cell
    site: np.ndarray  # of each patch, or -1
    template: np.ndarray  # of each patch
    motion: scipy.sparse.csr_array  # from the sites' (dx, dy, dr) to the nodes' displacements

    def moved(self, state: np.ndarray) -> np.ndarray:
        shift = self.motion @ (state[:, 1:] * state[:, :1]).ravel()
        return self.section.points + shift.reshape(-1, 2)


def _sizes(case: Case, refine: int) -> tuple[float, float, int]:
    """Fine and coarse mesh size in cells, and the least number of edges of an inclusion."""
    unit = case.pitch * 2.0**refine
    return case.mesh.fine / unit, case.mesh.coarse / unit, max(4, int(LEAST_SEGMENTS * 2.0**refine))


def _heights(case: Case, size: float) -> np.ndarray | None:
    top = case.domain.thickness
    if top is None:
        return None
    inner = {z for s in case.selectors for z in s.z if 1e-6 * top < z < (1 - 1e-6) * top}
    size = min(size * case.pitch, top / 2)
    parts = [
        np.linspace(a, b, segments(b - a, size) + 1)[1:]
        for a, b in pairwise([0, *sorted(inner), top])
    ]
    return np.concatenate([[0.0], *parts])


def fixed_mesh(
    grid: BlockGrid,
    resolved: np.ndarray,
    refine: int = 0,
    lattice: LatticeMedium | None = None,
) -> FixedMesh:
    """Without a lattice, resolved blocks get a regular mesh that knows no inclusions."""
    case = grid.case
    fine, coarse, least = _sizes(case, refine)
    patches = cut_patches(grid, resolved, fine, coarse)
    site = np.full(len(patches.faces), -1)
    if lattice is not None and len(lattice):
        radius = lattice.lattice.radius / case.pitch
        sides = max(least, segments(2 * math.pi * radius, fine))
        sites = {(i, j): k for k, (i, j) in enumerate(lattice.cells.tolist())}
    else:
        sites = {}

    made: dict[tuple, tuple[int, templates.Template]] = {}
    template = np.zeros(len(site), int)
    points, cells, inside, count = [patches.vertices], [], [], len(patches.vertices)
    rows, columns, shifts = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0)]
    for p, face in enumerate(patches.faces):
        is_fine = bool(resolved[patches.block[p]])
        step = 1 if is_fine else case.sites
        i, j = (patches.inner[p] // step * step).astype(int).tolist()
        center = np.array([i + 0.5, j + 0.5])
        rings = [(patches.vertices[ring] - center).round(11) + 0.0 for ring in face]
        jitter = None
        if lattice is not None and is_fine and (i, j) in sites:
            # A hole can cut a cell in two; the site belongs to the piece that holds its centre.
            whole = (
                len(rings) == 1
                and (abs(rings[0]).max(axis=1) == 0.5).all()
                and not case.domain.holes
            )
            if whole or shapely.contains_xy(shapely.Polygon(rings[0], rings[1:]), 0, 0):
                site[p] = sites[i, j]
                jitter = lattice.jitter[site[p]] / case.pitch
        key = (is_fine, jitter is None or jitter.tobytes(), *(ring.tobytes() for ring in rings))
        if key not in made:
            if jitter is not None:
                new = templates.with_disc(rings, fine, radius, sides, jitter)
            else:
                regular = templates.pixelated(rings) if is_fine and lattice is None else None
                new = regular or templates.plain(rings, fine if is_fine else coarse)
            made[key] = len(made), new
        template[p], local = made[key]
        shared = np.concatenate(face)
        own = count + np.arange(len(local.points) - len(shared))
        count += len(own)
        points.append(local.points[len(shared) :] + center)
        cells.append(np.concatenate([shared, own])[local.cells])
        inside.append(local.inside)
        if local.motion is not None:
            node, axis, k = np.nonzero(local.motion[len(shared) :])
            rows.append(2 * own[node] + axis)
            columns.append(3 * site[p] + k)
            shifts.append(local.motion[len(shared) + node, axis, k] * case.pitch)

    patch = np.repeat(np.arange(len(cells)), list(map(len, cells)))
    triangles = np.concatenate(cells)
    section = Section(
        from_cells(case, np.concatenate(points)),
        triangles,
        patches.block[patch],
        np.concatenate(inside),
        outer_boundary(triangles),
        _heights(case, fine if resolved.any() else coarse),
    )
    entries = np.concatenate(shifts), (np.concatenate(rows), np.concatenate(columns))
    motion = scipy.sparse.csr_array(entries, (2 * count, 3 * len(sites)))
    return FixedMesh(section, patches, patch, site, template, motion)


def remesh(grid: BlockGrid, resolved: np.ndarray, refine: int, inclusions: Inclusions) -> Section:
    """A mesh that follows the inclusions of the resolved blocks, wherever they lie."""
    case = grid.case
    fine, coarse, least = _sizes(case, refine)
    outlines = [to_cells(case, p) for p in inclusions.polygons(fine * case.pitch, least)]
    if not resolved.all():
        outlines = [p for p in outlines if resolved[grid.at(p.mean(axis=0))]]
    patches = cut_patches(grid, resolved, fine, coarse, outlines)
    covered = np.zeros(len(patches.faces), bool)
    tree = shapely.STRtree([shapely.Polygon(p) for p in outlines])
    covered[tree.query(shapely.points(patches.inner), predicate="within")[0]] = True

    points, cells, patch = patches.vertices, [], []
    for is_fine in (True, False):
        chosen = np.flatnonzero(resolved[patches.block] == is_fine)
        if len(chosen):
            faces = [patches.faces[p] for p in chosen]
            size = fine if is_fine else coarse
            points, triangles, face = triangulate(points, faces, size, graded=not is_fine)
            cells.append(triangles)
            patch.append(chosen[face])
    triangles, owner = np.concatenate(cells), np.concatenate(patch)
    block = grid.at(points[triangles].mean(axis=1))
    return Section(
        from_cells(case, points),
        triangles,
        np.where(block < 0, patches.block[owner], block),
        covered[owner],
        outer_boundary(triangles),
        _heights(case, fine),
    )


def grid_steps(grid: BlockGrid) -> list[int]:
    """Edges, in blocks, of the nested square grids that fit the case; the coarsest first."""
    if grid.case.dim == 3 or not grid.whole_squares or grid.case.domain.holes:
        return []
    # These include the ends of the boundary conditions, which need a node each.
    corners = edges(outline(grid.case))[:, 0] / grid.case.sites
    steps = (2**k for k in reversed(range(min(grid.nx, grid.ny).bit_length())))
    return [step for step in steps if not (corners % step).any()]


def square_grid(grid: BlockGrid, step: int) -> tuple[Section, np.ndarray]:
    """Squares of step x step blocks, and the square of each block."""
    squares, of_block = np.unique(grid.squares // step, axis=0, return_inverse=True)
    corners = (squares[:, None] + [[0, 0], [1, 0], [1, 1], [0, 1]]).reshape(-1, 2)
    points, numbers = np.unique(corners, axis=0, return_inverse=True)
    cells = numbers.reshape(-1, 4)
    section = Section(
        from_cells(grid.case, points * step * grid.case.sites),
        cells,
        grid.table[tuple(squares.T * step)],
        np.zeros(len(cells), bool),
        outer_boundary(cells),
    )
    return section, of_block.ravel()
