"""Values at a point, and gradients there that are recovered from its neighbourhood."""

import itertools

import numpy as np

from ..mesh.mesh import Mesh, adjugates, determinants
from .quadrature import Weights

_GAUSS = (1 + np.array([[-1], [1]]) / np.sqrt(3)) / 2


def at_point(
    mesh: Mesh, points: np.ndarray, near: np.ndarray, at: np.ndarray, slack: float
) -> Weights:
    """On an edge or at a node, every cell that touches the point has an equal say."""
    cell, nodes = mesh.cell, points[mesh.cells[near]] - at
    size = np.ptp(nodes, axis=1).max(axis=1)
    close = (abs(nodes.mean(axis=1)).max(axis=1) <= 1.5 * size + slack).nonzero()[0]
    near, nodes, size = near[close], nodes[close], size[close]
    xi = np.tile(cell.vertices.mean(axis=0), (len(near), 1, 1))
    for _ in range(1 if cell.is_simplex and mesh.order == 1 else 8):  # Newton's method
        J, miss = mesh.jacobians(nodes, xi), cell.basis(mesh.order, xi) @ nodes
        step = (adjugates(J) @ miss[..., None])[..., 0] / (determinants(J)[..., None] + 1e-300)
        xi = np.clip(xi - step, -1, 2)
    distance = np.linalg.norm((cell.basis(mesh.order, cell.clamp(xi)) @ nodes)[:, 0], axis=1)
    touching = distance <= slack
    if not touching.any():  # a point on a curved boundary may be just outside the mesh
        touching = (distance <= distance.min(initial=np.inf) + slack) & (distance <= 0.3 * size)
    return Weights(near[touching], cell.basis(mesh.order, xi[touching, 0]))


def _sampling_points(mesh: Mesh) -> np.ndarray:
    """Gauss points, one for each vertex. A quadratic element's gradient is at its best there."""
    k, vertices = mesh.cell.simplex_axes, mesh.cell.vertices
    simplex = 1 / (k + 1) + (vertices[:, :k] - 1 / (k + 1)) / np.sqrt(k + 2)
    return np.hstack([simplex, _GAUSS[vertices[:, k:].astype(int), 0]])


def recovered(
    mesh: Mesh, points: np.ndarray, moduli: np.ndarray, touching: np.ndarray, at: np.ndarray
) -> Weights:
    """Weights for a gradient, by the patch recovery of Zienkiewicz and Zhu (1992).

    A quadratic is fitted to the cells round those that touch the point, most closely near it.
    Gradients jump between materials, so each material has a fit of its own.
    """
    xi = _sampling_points(mesh)
    basis, parts = mesh.cell.basis(mesh.order, xi), []
    materials, which = np.unique(moduli[touching], axis=0, return_inverse=True)
    for k, material in enumerate(materials):
        own = touching[which.ravel() == k]
        patch = np.flatnonzero(np.isin(mesh.vertices, mesh.vertices[own]).any(axis=1))
        patch = patch[(moduli[patch] == material).all(axis=1)]
        x = (basis @ points[mesh.cells[patch]]).reshape(-1, mesh.dim) - at
        distance = np.linalg.norm(x, axis=1)
        trust = 1 / (0.1 + distance / distance.max())
        x = np.linalg.qr(x)[0] * np.sqrt(len(x))  # the fit is the same, and well scaled
        pairs = itertools.combinations_with_replacement(x.T, 2)
        terms = np.column_stack([np.ones(len(x)), x, *(a * b for a, b in pairs)])
        if len(x) < 1.5 * terms.shape[1] or np.linalg.cond(terms) > 1e3:
            terms = terms[:, : 1 + mesh.dim]
        shares = (np.linalg.pinv(trust[:, None] * terms)[0] * trust).reshape(len(patch), -1)
        parts.append(Weights(patch, len(own) * shares @ basis))
    return Weights.summed(parts)
