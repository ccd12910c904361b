"""Strain and stress in each phase of a cell that mixes them, with thermal expansion.

The mixture is that of `moduli.hashin_shtrikman`: stress + H strain is the same in all phases.
Strains and stresses are Voigt vectors, or for heat the gradient and minus the flux.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from ..case import Case
from .moduli import all_fractions, isotropic_part, phase_moduli, shift, tensors

_PLANE = [0, 1, 5]


class Phases:
    """In each, the stress is A strain - thermal."""

    def __init__(self, case: Case, reference: np.ndarray) -> None:
        self.case, dim = case, case.dim
        self.A = tensors(phase_moduli(case.physics, dim), dim)
        self._W = np.linalg.inv(self.A + tensors(shift(isotropic_part(reference, dim), dim), dim))
        self.is_solid = self.A.any(axis=(1, 2))

    @cached_property
    def _in_space(self) -> tuple[np.ndarray, np.ndarray]:
        """What gives all six stresses from the strain, and their part per degree."""
        physics, count = self.case.physics, len(self.A)
        free = np.array([(*(p.expansion or (0, 0, 0)), 0, 0, 0) for p in physics.phases], float)
        if self.case.dim == 3:
            return self.A, (self.A @ free[..., None])[..., 0]
        C = np.zeros((count, 6, 6))
        C[np.ix_(range(count), _PLANE, _PLANE)] = self.A
        for p, phase in enumerate(physics.phases):
            # A stiffness that is given for the plane alone says nothing of z.
            if physics.plane == "strain" and len(phase.tensor) != 3:
                C[p] = tensors(phase_moduli(replace(physics, phases=(phase,)), 3)[0], 3)
        return C[:, :, _PLANE], (C @ free[..., None])[..., 0]

    @cached_property
    def per_degree(self) -> np.ndarray:
        """The thermal stress (phase, entry) of a unit rise in temperature."""
        return self._in_space[1][:, _PLANE if self.case.dim == 2 else slice(None)]

    @cached_property
    def thermal(self) -> np.ndarray:
        change = self.case.physics.temperature_change
        return change * self.per_degree if change else np.zeros(self.A.shape[:2])

    @cached_property
    def neutral(self) -> tuple[np.ndarray, np.ndarray]:
        """A strain e and a stress t with thermal = t + A e, in each phase if there are two."""
        steps = np.concatenate(self.A[1:] - self.A[0])
        gaps = (self.thermal[1:] - self.thermal[0]).ravel()
        strain = scipy.linalg.pinv(steps, atol=1e-9 * abs(self.A).max()) @ gaps
        return strain, self.thermal[0] - self.A[0] @ strain

    @cached_property
    def _axes(self) -> tuple[np.ndarray, np.ndarray] | None:
        """T, and the diagonals of T' W T, if that is diagonal for all phases: two, or isotropic."""
        blend = np.tensordot(np.sqrt(np.arange(1.0, len(self._W))), self._W[1:], 1)
        T = scipy.linalg.eigh(blend, self._W[0])[1]
        D = T.T @ self._W @ T
        diagonals = np.diagonal(D, 0, 1, 2)
        rest = abs(D).sum(axis=(1, 2)) / diagonals.sum(axis=1) - 1
        return (T, diagonals) if (rest < 1e-9).all() else None

    def _solved(self, shares: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """inv(<W>) times each row."""
        if self._axes:
            T, diagonals = self._axes
            return (vectors @ T / (shares @ diagonals)) @ T.T
        return np.linalg.solve(np.tensordot(shares, self._W, 1), vectors[..., None])[..., 0]

    def mixed(self, shares: np.ndarray, thermal: np.ndarray) -> np.ndarray:
        """Of cells with these `shares` of all phases. For two phases it is Levin's relation."""
        return self._solved(shares, shares @ (self._W @ thermal[..., None])[..., 0])

    def strains(self, shares: np.ndarray, strain: np.ndarray, phases: list[int]) -> np.ndarray:
        """In these phases (phase, ..., entry), from the mean `strain` (..., entry)."""
        free = (self._W @ self.thermal[..., None])[..., 0]
        common = self._solved(shares, strain - shares @ free)
        return np.array([common @ self._W[p] + free[p] for p in phases])

    def stress(self, p: int, strain: np.ndarray) -> np.ndarray:
        return strain @ self.A[p] - self.thermal[p]

    def stress_in_space(self, p: int, strain: np.ndarray) -> np.ndarray:
        """With all six components, in a plane case too."""
        C, per_degree = self._in_space
        return strain @ C[p].T - self.case.physics.temperature_change * per_degree[p]


@dataclass(frozen=True)
class Mixture:
    """One sample on a mesh, beside its moduli. The case of its phases has that sample's loads."""

    phases: Phases
    fractions: np.ndarray  # (cell, phase), of all but the first
    excess: np.ndarray | None = None  # of each cell's tensor over that of its mixture, as moduli

    def tiled(self, count: int) -> "Mixture":
        """From that of one cell."""
        excess = None if self.excess is None else np.tile(self.excess, (count, 1))
        return Mixture(self.phases, np.tile(self.fractions, (count, 1)), excess)

    @cached_property
    def thermal(self) -> np.ndarray | None:
        """The thermal stress (cell, entry)."""
        phases = self.phases
        if not phases.case.physics.is_heated:
            return None
        stress = phases.mixed(all_fractions(self.fractions), phases.thermal)
        if self.excess is None:
            return stress
        return stress + tensors(self.excess, phases.case.dim) @ phases.neutral[0]


def invariant(field: str, stress: np.ndarray) -> np.ndarray:
    """Of a flux, or of stresses with six components."""
    if field == "flux_magnitude":
        return np.sqrt(np.einsum("...i,...i", stress, stress))
    x, y, z, yz, xz, xy = np.moveaxis(stress, -1, 0)
    mean = (x + y + z) / 3
    x, y, z = x - mean, y - mean, z - mean
    mises = np.sqrt(1.5 * (x * x + y * y + z * z) + 3 * (yz * yz + xz * xz + xy * xy))
    if field == "von_mises":
        return mises
    third = x * y * z + 2 * yz * xz * xy - x * yz * yz - y * xz * xz - z * xy * xy
    lode = np.arccos(np.clip(13.5 * third / (mises**3 + 1e-300), -1, 1)) / 3
    return mean + 2 / 3 * mises * np.cos(lode + 2 * np.pi / 3 * (field == "min_principal"))
