"""Moduli of the phases and of their mixtures.

An isotropic material is its *moduli*: (conductivity,) for heat, (bulk, shear) for elasticity,
with the bulk modulus of the d-dimensional problem, K = lambda + 2 mu / d. They are the
eigenvalues of its tensor up to fixed factors, so products and inverses act on each alone.
"""

import numpy as np

from ..case.model import Physics


def phase_moduli(physics: Physics, dim: int) -> np.ndarray:
    """Moduli of the matrix (row 0) and of the inclusions (row 1)."""
    phases = np.array([physics.matrix, physics.inclusion])
    if physics.kind == "heat":
        return phases
    young, nu = phases.T
    mu = young / (2 * (1 + nu))
    lame = 2 * mu * nu / (1 - nu if physics.plane == "stress" else 1 - 2 * nu)
    return np.stack([lame + 2 * mu / dim, mu], axis=1)


def shift(reference: np.ndarray, dim: int) -> np.ndarray:
    """The moduli H of Hill's constraint tensor, for a ball in a material of these moduli."""
    if len(reference) == 1:
        return (dim - 1) * reference
    K, mu = reference
    shear = (dim * K / 2 + (dim + 1) * (dim - 2) * mu / dim) / (K + 2 * mu)
    return mu * np.array([2 * (dim - 1) / dim, shear])


def hashin_shtrikman(phases: np.ndarray, fraction: np.ndarray | float, dim: int) -> np.ndarray:
    """The bound with the matrix as reference: lower for stiffer inclusions, upper for softer.

    Each modulus m satisfies 1 / (m + H) = <1 / (m_phase + H)>, with H from the matrix
    (Hashin and Shtrikman, 1962 and 1963). Returns `fraction`'s shape plus an axis of moduli.
    """
    (matrix, inclusion), H = phases, shift(phases[0], dim)
    phi = np.asarray(fraction)[..., None]
    # A weighted mean of the phases: it stays positive at any contrast.
    a, b = (1 - phi) * (inclusion + H), phi * (matrix + H)
    return (a * matrix + b * inclusion) / (a + b)
