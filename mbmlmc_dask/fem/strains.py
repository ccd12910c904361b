"""Gradients as Voigt vectors, cell by cell."""

import numpy as np

from ..case.cell import VOIGT
from ..mesh.mesh import Mesh
from .quadrature import Gradients, chunks


def voigt(components: int, dim: int) -> np.ndarray:
    """What takes a gradient to its vector, with engineering shear: (entry, component, axis)."""
    unit = np.eye(dim)
    if components == 1:
        return unit[:, None]
    dyads = np.array([np.outer(unit[i], unit[j]) for i, j in VOIGT[dim]])
    return np.maximum(dyads, dyads.swapaxes(1, 2))


def affine_fields(points: np.ndarray, components: int) -> np.ndarray:
    """(entry, node, component): each has a unit of one entry of the vector."""
    B = voigt(components, points.shape[1])
    return points @ (B / B.sum(axis=(1, 2), keepdims=True)).swapaxes(1, 2)


def mean_strains(
    mesh: Mesh, points: np.ndarray, cells: np.ndarray, fields: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of `fields` (field, node, component), as (field, cell, entry); and the cells' volumes."""
    B, strains, volumes = voigt(fields.shape[2], mesh.dim), [], []
    for part in chunks(len(cells), 8):
        gradients = Gradients(mesh, points, cells[part], 2 * mesh.order - 2)
        volumes.append(gradients.dx.sum(axis=1))
        slopes = gradients.against(np.ones_like(gradients.dx)) / volumes[-1][:, None, None]
        gradient = fields[:, mesh.cells[cells[part]]].swapaxes(2, 3) @ slopes
        strains.append(np.tensordot(gradient, B, ((2, 3), (1, 2))))
    return np.concatenate(strains, axis=1), np.concatenate(volumes)
