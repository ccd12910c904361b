"""The little that tells heat from elasticity.

Gradients are (component, axis) tensors. The energy density is the sum over the moduli (see
`media.moduli`) of each modulus times its entry in `energies`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl

from ..case import Case


@dataclass(frozen=True)
class Heat:
    dim: int
    moduli = ("conductivity",)
    solution = "temperature"

    def energies(self, a: Any, b: Any) -> list[Any]:
        return [ufl.inner(a, b)]

    def apply(self, moduli: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """A grad u, for each row of `moduli`."""
        return moduli[:, :, None] * gradient

    def tensor(self, field: str) -> np.ndarray:
        """G such that the field is G : grad u, or G : A grad u if it `has_coefficient`."""
        sign = -1 if has_coefficient(field) else 1
        return sign * np.eye(self.dim)[None, "xyz".index(field[-1])]


@dataclass(frozen=True)
class Elasticity:
    dim: int
    moduli = ("bulk_modulus", "shear_modulus")
    solution = "displacement"

    def energies(self, a: Any, b: Any) -> list[Any]:
        volume = ufl.tr(a) * ufl.tr(b)
        return [volume, 2 * (ufl.inner(ufl.sym(a), ufl.sym(b)) - volume / self.dim)]

    def apply(self, moduli: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        K, mu = moduli.T[:, :, None, None]
        volume = np.trace(gradient, axis1=-2, axis2=-1)[..., None, None] * np.eye(self.dim)
        return K * volume + mu * (gradient + gradient.swapaxes(-1, -2) - 2 * volume / self.dim)

    def tensor(self, field: str) -> np.ndarray:
        unit = np.eye(self.dim)
        if field.endswith("trace"):
            return unit
        dyad = np.outer(*(unit["xyz".index(axis)] for axis in field[-2:]))
        return (dyad + dyad.T) / 2


def physics_of(case: Case) -> Heat | Elasticity:
    return Heat(case.dim) if case.physics.kind == "heat" else Elasticity(case.dim)


def has_coefficient(field: str) -> bool:
    return field.startswith(("flux", "stress", "heat_flow"))
