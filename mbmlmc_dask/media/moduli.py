"""Moduli of the phases and of their mixtures.

If all phases are isotropic, a material's *moduli* are (conductivity,) or (bulk, shear), with the
bulk modulus of the d-dimensional problem, K = lambda + 2 mu / d. They are the eigenvalues of its
tensor up to fixed factors, so products and inverses act on each alone. If not, the moduli are the
upper triangle of the conductivity, or of the stiffness in Voigt's form with engineering shear.
"""

import math

import numpy as np

from ..case.physics import Constituent, Physics


def _basis(count: int, dim: int) -> np.ndarray:
    """The matrix (modulus, row, column) of a unit of each of `count` moduli."""
    if count == 1:
        return np.eye(dim)[None]
    if count == 2:
        normal = np.arange(3 * dim - 3) < dim
        volume = np.outer(normal, normal)
        return np.array([volume, np.diag(1 + normal) - 2 * volume / dim])
    n = math.isqrt(2 * count)
    basis, (i, j) = np.zeros((count, n, n)), np.triu_indices(n)
    basis[np.arange(count), i, j] = basis[np.arange(count), j, i] = 1
    return basis


def tensors(moduli: np.ndarray, dim: int) -> np.ndarray:
    """Conductivity or Voigt matrices (..., row, column)."""
    return np.tensordot(moduli, _basis(moduli.shape[-1], dim), 1)


def triangles(matrices: np.ndarray) -> np.ndarray:
    i, j = np.triu_indices(matrices.shape[-1])
    return (matrices[..., i, j] + matrices[..., j, i]) / 2


def isotropic_part(moduli: np.ndarray, dim: int) -> np.ndarray:
    """The mean over all rotations, as isotropic moduli."""
    if moduli.shape[-1] <= 2:
        return moduli
    A = tensors(moduli, dim)
    normal, shear = np.split(np.diagonal(A, 0, -2, -1), [dim], axis=-1)
    if A.shape[-1] == dim:
        return normal.mean(axis=-1, keepdims=True)
    K = A[..., :dim, :dim].mean(axis=(-2, -1))
    mu = (normal.sum(axis=-1) + 2 * shear.sum(axis=-1) - dim * K) / (dim * dim + dim - 2)
    return np.stack([K, mu], axis=-1)


def extremes(moduli: np.ndarray, dim: int) -> tuple[float, float]:
    """The least and the largest modulus, or entry on a diagonal, outside voids."""
    if moduli.shape[-1] > 2:
        moduli = moduli[..., _basis(moduli.shape[-1], dim).trace(axis1=1, axis2=2) > 0]
    most = float(moduli.max())
    return float(moduli.min() or moduli.min(where=moduli > 0, initial=most)), most


def _isotropic(phase: Constituent, physics: Physics, dim: int) -> np.ndarray:
    if physics.kind == "heat":
        return np.array(phase.values)
    young, nu = phase.values
    mu = young / (2 * (1 + nu))
    lame = 2 * mu * nu / (1 - nu if physics.plane == "stress" else 1 - 2 * nu)
    return np.array([lame + 2 * mu / dim, mu])


def _tensor(phase: Constituent, physics: Physics, dim: int) -> np.ndarray:
    if not phase.tensor:
        return tensors(_isotropic(phase, physics, dim), dim)
    A = np.array(phase.tensor)
    if physics.kind == "heat":
        return A[:dim, :dim]
    if len(A) == 3 * dim - 3:
        return A
    plane = np.ix_([0, 1, 5], [0, 1, 5])
    return np.linalg.inv(np.linalg.inv(A)[plane]) if physics.plane == "stress" else A[plane]


def phase_moduli(physics: Physics, dim: int) -> np.ndarray:
    """A row for each phase: the matrix and the inclusions, or else by rising grey level."""
    if physics.is_isotropic:
        return np.array([_isotropic(phase, physics, dim) for phase in physics.phases])
    return triangles(np.array([_tensor(phase, physics, dim) for phase in physics.phases]))


def sandwich(X: np.ndarray, A: np.ndarray, dim: int) -> np.ndarray:
    """The moduli of X inv(A) X."""
    if A.shape[-1] <= 2:
        return X * X / A
    X = tensors(X, dim)
    return triangles(X @ np.linalg.inv(tensors(A, dim)) @ X)


def shift(reference: np.ndarray, dim: int) -> np.ndarray:
    """The moduli H of Hill's constraint tensor, for a ball in a material of isotropic moduli."""
    if len(reference) == 1:
        return (dim - 1) * reference
    K, mu = reference
    shear = (dim * K / 2 + (dim + 1) * (dim - 2) * mu / dim) / (K + 2 * mu) if mu else 0
    return mu * np.array([2 * (dim - 1) / dim, shear])


def all_fractions(fractions: np.ndarray) -> np.ndarray:
    """With that of the first phase, which takes what the others leave."""
    rest = np.maximum(1 - fractions.sum(axis=-1, keepdims=True), 0)
    return np.concatenate([rest, fractions], axis=-1)


def hashin_shtrikman(
    phases: np.ndarray, fractions: np.ndarray, dim: int, reference: np.ndarray | None = None
) -> np.ndarray:
    """The moduli of mixtures, from the `fractions` (..., phase) of all phases but the first.

    The tensor A satisfies inv(A + H) = <inv(A_phase + H)>, with H from the reference, by default
    the first phase (Hashin and Shtrikman, 1962 and 1963). It is a lower bound if that is the
    softest, and an upper one if it is the stiffest.
    """
    H = shift(isotropic_part(phases[0] if reference is None else reference, dim), dim)
    shares = all_fractions(np.asarray(fractions, float))
    # As a weighted mean of the phases, which stays positive at any contrast.
    if phases.shape[1] <= 2:
        weights = 1 / (phases + H)
        return shares @ (weights * phases) / (shares @ weights)
    A = tensors(phases, dim)
    W = np.linalg.inv(A + tensors(H, dim))
    return triangles(np.linalg.solve(np.tensordot(shares, W, 1), np.tensordot(shares, W @ A, 1)))
