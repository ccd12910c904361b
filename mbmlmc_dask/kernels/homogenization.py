"""The effective tensor of a cell of pixels or voxels."""

import math

import numpy as np

from .multigrid import Multigrid, dot
from .stiffness import Stiffness, nodal_forces, strain_rows

TOLERANCE = 5e-8  # of each diagonal entry
NOTHING = 1e-8  # of the softest solid: a direction below this does not percolate


def effective_tensor(
    labels: np.ndarray,
    tensors: np.ndarray,
    edges: np.ndarray,
    boundary: str,
    stresses: np.ndarray | None = None,
) -> np.ndarray:
    """The conductivity or stiffness of the cell, with a "periodic" or "fixed" boundary.

    Fixed means for heat that each axis in turn has its two faces held and the others insulated,
    which gives only the diagonal; for elasticity, that all faces move affinely. Thermal
    `stresses` (label, entry) add a last row with the cell's own, by Levin's reciprocity.
    """
    if boundary not in ("periodic", "fixed"):
        raise ValueError(f"boundary must be 'periodic' or 'fixed', not {boundary!r}")
    tensors, edges = np.asarray(tensors, float), np.asarray(edges, float) / np.max(edges)
    dim, v = labels.ndim, tensors.shape[1]
    if boundary == "periodic":
        # Nothing varies across a single layer, and a thick one does not hinder the smoother.
        edges[np.equal(labels.shape, 1)] = 16.0
    matrix = Stiffness(labels, tensors, edges)
    if not len(matrix.tensors):
        return np.zeros((v + (stresses is not None), v))
    loads = None if stresses is None else nodal_forces(labels, stresses, edges).ravel()

    if boundary == "periodic":
        found = energies(Multigrid(matrix, periodic=True), edges, range(v), loads)
    elif v > dim:
        solver = Multigrid(matrix, held=_faces(matrix, range(dim)))
        found = energies(solver, edges, range(v), loads)
    else:
        found = np.zeros((v, v))
        for a in range(dim):
            axis = range(a, a + 1)
            found += energies(Multigrid(matrix, held=_faces(matrix, axis)), edges, axis)

    found, thermal = found[:v], found[v:]
    diagonal = found.diagonal()
    scale = np.sqrt(np.where(diagonal > NOTHING * matrix.extremes[0], diagonal, 0.0))
    scale = np.outer(scale, scale)
    found = np.where((scale > 0) & (abs(found) > TOLERANCE * scale), found, 0.0)
    return np.vstack([found, thermal])


def _faces(matrix: Stiffness, axes: range) -> np.ndarray:
    held = np.zeros((matrix.components, *matrix.shape), bool)
    for a in axes:
        held[(slice(None),) * (a + 1) + (slice(None, None, matrix.shape[a] - 1),)] = True
    return held


def _add_affine(matrix: Stiffness, edges: np.ndarray, case: int, u: np.ndarray) -> np.ndarray:
    """Add the field whose gradient or strain is 1 in row `case`."""
    dim = len(edges)
    for field, rows in zip(matrix.field(u), strain_rows(dim, matrix.components)):
        if case in rows:
            a = rows.index(case)
            slope = edges[a] if case < dim else edges[a] / 2
            field += slope * np.arange(matrix.shape[a]).reshape(-1, *[1] * (dim - 1 - a))
    return u


def energies(
    solver: Multigrid, edges: np.ndarray, cases: range, loads: np.ndarray | None = None
) -> np.ndarray:
    """u_i K u_j over the volume, whose error is the product of those of u_i and u_j.

    With `loads`, a last row has their work on each u_j. Its error is that of u_j itself.
    """
    matrix = solver.matrix
    volume = matrix.labels.size * math.prod(edges)
    size, tolerance = matrix.tensors.shape[1], TOLERANCE if loads is None else 1e-11
    found = np.zeros((size + (loads is not None), size))
    fluctuations: dict[int, np.ndarray] = {}
    for j in cases:
        u = _add_affine(matrix, edges, j, matrix.vector())
        np.negative(solver.product(u), out=solver.load)
        voigt = -dot(u, solver.load)
        floor = max(1e4 * NOTHING * matrix.extremes[0] * volume, 1e-13 * voigt)
        u[:] = 0.0
        for error, gain in solver.iterate(u, voigt):
            if error <= tolerance * max(voigt - gain, floor):
                break
        solver.spread(u)
        # Single precision will do, since a fluctuation meets only the residual of a later case.
        kept = u.astype(np.float32) if j != cases[-1] else u
        forces = solver.product(_add_affine(matrix, edges, j, u))
        found[j, j] = dot(u, forces)
        if loads is not None:
            found[-1, j] = dot(loads, u)
        for i, fluctuation in fluctuations.items():
            u[:] = fluctuation
            found[i, j] = found[j, i] = dot(_add_affine(matrix, edges, i, u), forces)
        fluctuations[j] = kept
    return found / volume
