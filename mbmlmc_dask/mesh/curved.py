"""Quadratic triangles whose edges follow the boundary and the inclusions."""

from collections.abc import Callable, Iterable

import numpy as np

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


def check_points(mesh: Mesh) -> np.ndarray:
    """Reference points at which a positive Jacobian shows that a cell is not folded."""
    cell = mesh.cell
    if mesh.order == 1 and cell.is_simplex:
        return cell.vertices[:1]
    return np.unique(np.concatenate(cell.basis(1, cell.node_points(2)) @ cell.children), axis=0)


def safe_bulges(mesh: Mesh, bulge: np.ndarray, shifts: Iterable[np.ndarray] = ()) -> np.ndarray:
    """As much of `bulge` as folds no cell, nearly always all; also when the nodes take `shifts`."""
    nodes, xi = mesh.cells[bulge.any(axis=1)[mesh.cells].any(axis=1)], check_points(mesh)
    before = [mesh.points[nodes], *(mesh.points[nodes] + shift[nodes] for shift in shifts)]
    flat, bulge = [determinants(mesh.jacobians(x, xi)) for x in before], bulge.copy()
    for factor in [0.7] * 6 + [0.0] * 6:
        after = [determinants(mesh.jacobians(x + bulge[nodes], xi)) for x in before]
        if not (folded := (np.divide(after, flat) < _LEAST).any(axis=(0, 2))).any():
            break
        bulge[np.unique(nodes[folded])] *= factor
    return bulge
