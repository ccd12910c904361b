"""The little that tells heat from elasticity.

Gradients are (component, axis) tensors. The energy density is the sum over the moduli (see
`media.moduli`) of each modulus times its entry in `energies`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import ufl

from ..case import Case
from ..case.cell import entries
from ..case.model import INVARIANTS
from ..media.moduli import tensors
from .strains import voigt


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


@dataclass(frozen=True)
class Anisotropic:
    """Heat or elasticity, with the upper triangle of a tensor as its moduli."""

    isotropic: Heat | Elasticity

    @property
    def solution(self) -> str:
        return self.isotropic.solution

    @cached_property
    def _strains(self) -> np.ndarray:
        dim = self.isotropic.dim
        return voigt(1 if isinstance(self.isotropic, Heat) else dim, dim)

    @property
    def moduli(self) -> tuple[str, ...]:
        kind = "heat" if isinstance(self.isotropic, Heat) else "elasticity"
        return tuple(entries(kind, self.isotropic.dim, "periodic"))

    def energies(self, a: Any, b: Any) -> list[Any]:
        a, b = (
            [sum(g[int(c), int(x)] for c, x in np.argwhere(B)) for B in self._strains]
            for g in (a, b)
        )
        pairs = zip(*np.triu_indices(len(a)))
        return [a[i] * b[i] if i == j else a[i] * b[j] + a[j] * b[i] for i, j in pairs]

    def apply(self, moduli: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        strain = np.tensordot(gradient, self._strains, ((-2, -1), (1, 2)))
        stress = tensors(moduli, self.isotropic.dim) @ strain[..., None]
        return np.tensordot(stress[..., 0], self._strains, 1)

    def tensor(self, field: str) -> np.ndarray:
        return self.isotropic.tensor(field)


def physics_of(case: Case) -> Heat | Elasticity | Anisotropic:
    physics = Heat(case.dim) if case.physics.kind == "heat" else Elasticity(case.dim)
    return physics if case.physics.is_isotropic else Anisotropic(physics)


def has_coefficient(field: str) -> bool:
    return field.startswith(("flux", "stress", "heat_flow")) or field in INVARIANTS
