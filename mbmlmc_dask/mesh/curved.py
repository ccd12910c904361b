"""Quadratic triangles whose edges follow the boundary and the inclusions."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from ..media.inclusions import Inclusions
from .mesh import Entities, Mesh, determinants

_LEAST = 0.1  # of a curved cell's Jacobian, as a share of the straight cell's

type Projection = Callable[[np.ndarray], np.ndarray]  # of points (edge, 3, 2) on their curve


def edge_nodes(mesh: Mesh, edges: Entities) -> np.ndarray:
    """The two ends and the middle (edge, 3) of each."""
    return mesh.cells[edges.cells][mesh.members(edges)].reshape(-1, 3)


def interfaces(mesh: Mesh) -> Entities:
    """The edges between an inclusion and the matrix, seen from the inclusion."""
    outside = np.zeros(len(mesh.points), bool)
    outside[mesh.cells[~mesh.inside]] = True
    cell, k = np.nonzero(mesh.inside[:, None] & outside[mesh.cells[:, 3:]])
    return Entities(cell, mesh.cell.node_masks(2)[3 + k])


def bulges(mesh: Mesh, edges: Entities, project: Projection) -> np.ndarray:
    """The shifts (node, 2) of the middle nodes that make these edges as curved as the curve.

    An end may be off the curve, where one chord has cut another. It stays where it is.
    """
    nodes, shifts = edge_nodes(mesh, edges), np.zeros_like(mesh.points)
    offsets = project(mesh.points[nodes]) - mesh.points[nodes]
    shifts[nodes[:, 2]] = offsets[:, 2] - offsets[:, :2].mean(axis=1)
    return shifts


def rim_bulges(mesh: Mesh, rims: Entities, inclusions: Inclusions, which: np.ndarray) -> np.ndarray:
    """`bulges` for edges that are chords of these inclusions, `which` of them for each."""
    center, inverse = inclusions.centers[which, None], np.linalg.inv(inclusions.maps)[which]

    def project(x: np.ndarray) -> np.ndarray:
        # The corners lie a little outside the ellipse, which makes the area exact.
        rho = np.linalg.norm((x - center) @ inverse, axis=2, keepdims=True)
        return center + (x - center) * rho.max(axis=1, keepdims=True) / rho

    return bulges(mesh, rims, project)


def safe_shares(
    mesh: Mesh, bulge: np.ndarray, states: Callable[[np.ndarray], Iterable[tuple[np.ndarray, ...]]]
) -> np.ndarray:
    """How much of its bulge each node can take without folding a cell. Nearly always all.

    `states(cells)` gives pairs of straight positions and bulges (cell, node, 2) to allow for.
    """
    cells = np.flatnonzero(bulge.any(axis=1)[mesh.cells].any(axis=1))
    xi = np.concatenate(
        [mesh.cell.basis(1, mesh.cell.node_points(2)) @ c for c in mesh.cell.children]
    )
    shares, nodes, pairs = np.ones(len(bulge)), mesh.cells[cells], list(states(cells))
    for factor in [0.7] * 6 + [0.0] * 6:
        folded = np.zeros(len(cells), bool)
        for straight, shift in pairs:
            flat = determinants(mesh.jacobians(straight, xi[:1]))
            curved = determinants(mesh.jacobians(straight + shares[nodes, None] * shift, xi))
            folded |= (curved / flat < _LEAST).any(axis=1)
        if not folded.any():
            break
        shares[np.unique(nodes[folded])] *= factor
    return shares


def curved(mesh: Mesh, bulge: np.ndarray) -> Mesh:
    def standing(cells: np.ndarray) -> list[tuple[np.ndarray, ...]]:
        return [(mesh.points[mesh.cells[cells]], bulge[mesh.cells[cells]])]

    return replace(mesh, points=mesh.points + safe_shares(mesh, bulge, standing)[:, None] * bulge)
