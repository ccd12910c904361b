"""What is said beside an effective tensor: bounds on it, and its engineering constants."""

from typing import Any

import numpy as np

from ..case.cell import VOIGT
from .moduli import all_fractions, hashin_shtrikman, tensors


def bounds(phases: np.ndarray, fractions: np.ndarray, dim: int) -> dict[str, Any]:
    """As nested lists. Hashin and Shtrikman's need isotropic phases, in an isotropic mixture."""
    shares = all_fractions(fractions)
    phases, shares = phases[shares > 0], shares[shares > 0]
    A, solid = tensors(phases, dim), phases.any(axis=1).all()
    voigt = np.tensordot(shares, A, 1)
    reuss = np.linalg.inv(np.tensordot(shares, np.linalg.inv(A), 1)) if solid else 0 * voigt

    def bound(reference: np.ndarray) -> Any:
        if phases.shape[1] > 2:
            return None
        moduli = (
            hashin_shtrikman(phases, shares[1:], dim, reference) if reference.all() else reference
        )
        return tensors(moduli, dim).tolist()

    return {
        "voigt": voigt.tolist(),
        "reuss": reuss.tolist(),
        "hashin_shtrikman_lower": bound(phases.min(axis=0)),
        "hashin_shtrikman_upper": bound(phases.max(axis=0)),
    }


def constants(A: np.ndarray, dim: int, whole: bool) -> dict[str, float]:
    """Those that exist. If the tensor is not `whole`, only its diagonal is known."""
    if len(A) == dim:
        principal = np.linalg.eigvalsh(A)[::-1].tolist() if whole else []
        return {"k_mean": float(np.trace(A) / dim)} | {
            f"k_{i}": value for i, value in enumerate(principal, 1)
        }
    values = np.linalg.eigvalsh(A)
    if not values[0] > 1e-9 * values[-1]:  # a solid that does not percolate has no compliance
        return {}
    S, axes = np.linalg.inv(A), "xyz"
    found = {f"E_{axes[i]}": 1 / S[i, i] for i in range(dim)}
    for k, (i, j) in enumerate(VOIGT[dim][dim:], dim):
        found[f"G_{axes[i]}{axes[j]}"] = 1 / S[k, k]
    for i, j in VOIGT[dim][dim:]:
        found[f"nu_{axes[i]}{axes[j]}"] = -S[j, i] / S[i, i]
    found["K"] = 1 / S[:dim, :dim].sum()
    return {name: float(value) for name, value in found.items()}
