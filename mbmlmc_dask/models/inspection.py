"""One sample of the fine model in full: fields, and the error of a surrogate on the same mesh."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ..fem.estimates import block_indicators, error_bounds, integrals
from ..fem.system import Solution
from ..libraries import LOCK
from ..media.samples import Draws
from ..mesh.vtu import write_vtu
from .resolved import BlockModel


@dataclass(frozen=True)
class Comparison:
    """Rows are QoIs. All of it averages over samples, which gives Theorem 1 in expectation."""

    fine: np.ndarray
    surrogate: np.ndarray
    integrals: np.ndarray
    indicators: np.ndarray

    @classmethod
    def mean(cls, parts: list["Comparison"]) -> "Comparison":
        return cls(
            *(np.mean(column, axis=0) for column in zip(*(vars(part).values() for part in parts)))
        )

    def entry(self, q: int) -> dict[str, float]:
        fine, surrogate = float(self.fine[q]), float(self.surrogate[q])
        return {
            "value": fine,
            "surrogate": surrogate,
            "error": fine - surrogate,
            **error_bounds(self.integrals[q]),
        }


class Inspection:
    """The surrogate resolves the blocks in `resolved`. On this shared mesh the bounds hold."""

    def __init__(self, model: BlockModel, draws: Draws, resolved: np.ndarray) -> None:
        self.model, self.draws, self.resolved = model, draws, resolved
        with LOCK:
            self.meshed = model.mesh(draws, 0)
        self.system, self.mesh = self.meshed.system, self.meshed.system.mesh
        self.fine = self._solve(model.resolved, adjoint=False)

    def _solve(self, resolved: np.ndarray, adjoint: bool) -> Solution:
        with LOCK:
            return self.system.solve(
                self.meshed.points, self.model.moduli(self.meshed, self.draws, 0, resolved), adjoint
            )

    @cached_property
    def comparison(self) -> Comparison:
        surrogate = self._solve(self.resolved, adjoint=True)
        arguments = (
            self.system,
            surrogate,
            self.model.material.phases,
            self.meshed.fraction,
            self.resolved,
        )
        with LOCK:
            return Comparison(
                self.fine.values,
                surrogate.values,
                integrals(*arguments),
                block_indicators(*arguments),
            )

    def write(self, path: Path) -> None:
        """For ParaView: mesh, material, solution, adjoints, and the surrogate's indicators."""
        block, physics = self.mesh.block, self.system.space.physics
        fine = self._solve(self.model.resolved, adjoint=True)
        nodal = {physics.solution: fine.u}
        cellwise = {"inclusion": self.meshed.fraction, "block": block}
        cellwise |= zip(physics.moduli, fine.moduli.T)
        for qoi, w, eta in zip(self.system.case.qois, fine.adjoints, self.comparison.indicators):
            nodal[f"adjoint_{qoi.name}"], cellwise[f"indicator_{qoi.name}"] = w, eta[block]
        write_vtu(path, replace(self.mesh, points=fine.points), nodal, cellwise)
