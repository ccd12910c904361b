"""A plane mesh that is made once, from templates, and whose nodes move with a lattice's discs."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse
import shapely

from ..case.outline import from_cells
from ..case.size import segments
from ..media.blocks import BlockGrid
from ..media.lattice import LatticeMedium
from . import templates
from .cells import TRIANGLE
from .curved import bulges, edge_nodes, interfaces, rim_bulges, safe_shares
from .mesh import Mesh
from .operations import interpolation, with_order
from .sets import labelled
from .sizes import Sizes, layer_heights
from .subdomains import cut_subdomains


@dataclass(frozen=True)
class BlockwiseMesh:
    """It has a nominal disc at every site of its resolved blocks."""

    plane: Mesh
    z: np.ndarray | None  # between the layers, if the case is extruded
    subdomain: np.ndarray  # of each cell
    centers: np.ndarray  # a point inside each subdomain, in lattice cells
    sides: list[np.ndarray]  # the nodes along each straight side of a subdomain
    site: np.ndarray  # of each subdomain, or -1
    template: np.ndarray  # of each subdomain
    motion: scipy.sparse.csr_array  # from the sites' (dx, dy, dr) to the nodes' displacements

    def moved(self, state: np.ndarray) -> np.ndarray:
        shift = self.motion @ (state[:, 1:] * state[:, :1]).ravel()
        return self.plane.points + shift.reshape(-1, 2)


def blockwise_mesh(
    grid: BlockGrid, resolved: np.ndarray, refine: int = 0, lattice: LatticeMedium | None = None
) -> BlockwiseMesh:
    """Without a lattice, resolved blocks get a regular mesh that knows no inclusions."""
    mesh = _linear(grid, resolved, Sizes.of(grid.case, refine), lattice)
    return mesh if grid.case.mesh.order == 1 else _quadratic(mesh, grid, lattice)


def _linear(
    grid: BlockGrid, resolved: np.ndarray, sizes: Sizes, lattice: LatticeMedium | None
) -> BlockwiseMesh:
    case, fine, coarse = grid.case, sizes.fine, sizes.coarse
    cut = cut_subdomains(grid, resolved, sizes)
    site, sites = np.full(len(cut.faces), -1), {}
    if lattice is not None and len(lattice):
        radius = lattice.lattice.radius / case.pitch
        sides = max(sizes.least, segments(2 * math.pi * radius, fine))
        sites = {(i, j): k for k, (i, j) in enumerate(lattice.cells.tolist())}

    made: dict[tuple, tuple[int, templates.Template]] = {}
    template = np.zeros(len(site), int)
    points, cells, inside, count = [cut.vertices], [], [], len(cut.vertices)
    rows, columns, shifts = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0)]
    for p, face in enumerate(cut.faces):
        is_fine = bool(resolved[cut.block[p]])
        step = 1 if is_fine else case.sites
        i, j = (cut.inner[p] // step * step).astype(int).tolist()
        center = np.array([i + 0.5, j + 0.5])
        rings = [(cut.vertices[ring] - center).round(11) + 0.0 for ring in face]
        jitter = None
        if lattice is not None and is_fine and (i, j) in sites:
            # The boundary can cut a lattice cell in two; the site is in the piece with its centre.
            whole = grid.whole_squares and len(rings) == 1 and not case.domain.holes
            if whole or shapely.contains_xy(shapely.Polygon(rings[0], rings[1:]), 0, 0):
                site[p] = sites[i, j]
                jitter = lattice.jitter[site[p]] / case.pitch
        key = (is_fine, jitter is None or jitter.tobytes(), *(ring.tobytes() for ring in rings))
        if key not in made:
            if jitter is not None:
                new = templates.with_disc(rings, fine, radius, sides, jitter, case.mesh.order)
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

    subdomain = np.repeat(np.arange(len(cells)), list(map(len, cells)))
    plane = Mesh.of(
        TRIANGLE,
        from_cells(case, np.concatenate(points)),
        np.concatenate(cells),
        cut.block[subdomain],
        np.concatenate(inside),
    )
    entries = np.concatenate(shifts), (np.concatenate(rows), np.concatenate(columns))
    motion = scipy.sparse.csr_array(entries, (2 * count, 3 * len(sites)))
    z = layer_heights(case, fine if resolved.any() else coarse)
    return BlockwiseMesh(
        labelled(plane, grid), z, subdomain, cut.inner, cut.sides, site, template, motion
    )


def _with_middles(plane: Mesh, sides: list[np.ndarray]) -> list[np.ndarray]:
    ends = plane.cells[:, plane.cell.edges].reshape(-1, 2)
    middle = dict(zip(map(tuple, np.sort(ends).tolist()), plane.cells[:, 3:].ravel().tolist()))
    inner = ([middle[min(e), max(e)] for e in itertools.pairwise(s.tolist())] for s in sides)
    return [np.insert(side, range(1, len(side)), nodes) for side, nodes in zip(sides, inner)]


def _quadratic(
    mesh: BlockwiseMesh, grid: BlockGrid, lattice: LatticeMedium | None
) -> BlockwiseMesh:
    plane, count = with_order(mesh.plane, 2), len(mesh.plane.points)
    motion = scipy.sparse.kron(interpolation(plane)[:, :count], np.eye(2), "csr") @ mesh.motion
    bulge, swell = bulges(plane, plane.boundary, grid.nearest_on_boundary), 0.0
    rims = interfaces(plane)
    middles, site = edge_nodes(plane, rims)[:, 2], mesh.site[mesh.subdomain[rims.cells]]
    if lattice is not None and len(rims):
        nominal = lattice.inclusions(np.tile([1, 0, 0, 0], (len(lattice), 1)))
        bulge += rim_bulges(plane, rims, nominal, site)
        swell = lattice.lattice.radius_jitter / lattice.lattice.radius

    def states(cells: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        """The extremes. A cell follows one disc only, so all discs can take them at once."""
        nodes = plane.cells[cells]
        for theta in [(0, 0, 0), *itertools.product([-1, 1], repeat=3)][: 9 if motion.nnz else 1]:
            shift = (motion @ np.tile(theta, motion.shape[1] // 3)).reshape(-1, 2)
            scale = 1 + theta[2] * swell * np.isin(nodes, middles)
            yield (plane.points + shift)[nodes], scale[..., None] * bulge[nodes]

    bulge *= safe_shares(plane, bulge, states)[:, None]
    places = (2 * middles[:, None] + [0, 1]).ravel(), np.repeat(3 * site + 2, 2)
    motion += scipy.sparse.csr_array((swell * bulge[middles].ravel(), places), motion.shape)
    return replace(
        mesh,
        plane=replace(plane, points=plane.points + bulge),
        sides=_with_middles(plane, mesh.sides),
        motion=motion,
    )
