"""One sample of the fine model in full: fields, and the error of a surrogate on the same mesh."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ..media.samples import Draws
from .estimates import block_indicators, error_bounds, integrals
from .models import BlockModel
from .runtime import LOCK
from .space import volume_cells, volume_points
from .system import Solution


def _tetrahedra(prisms: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Three for each prism. VTK reversed its wedge, so no prism has a positive volume in all."""
    # With corners in the order of their numbers, neighbours cut a shared face alike.
    order = np.argsort(prisms[:, :3], axis=1)
    corners = np.take_along_axis(prisms, np.hstack([order, order + 3]), axis=1)
    cells = corners[:, [[0, 1, 2, 5], [0, 1, 5, 4], [0, 4, 5, 3]]].reshape(-1, 4)
    inverted = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) < 0
    cells[inverted] = cells[inverted][:, [1, 0, 2, 3]]
    return cells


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
        self.system, self.section = self.meshed.system, self.meshed.system.section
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
        import meshio

        section, physics = self.section, self.system.space.physics
        fine = self._solve(self.model.resolved, adjoint=True)

        def padded(rows: np.ndarray) -> np.ndarray:
            rows = rows.reshape(-1, rows.shape[-1])
            return (
                rows[:, 0] if rows.shape[1] == 1 else np.pad(rows, ((0, 0), (0, 3 - rows.shape[1])))
            )

        nodal = {physics.solution: fine.u}
        cellwise = {
            "inclusion": self.meshed.fraction,
            "block": section.block,
            **dict(zip(physics.moduli, fine.moduli.T)),
        }
        for qoi, w, eta in zip(self.system.case.qois, fine.adjoints, self.comparison.indicators):
            # meshio puts names into XML as they are.
            name = qoi.name.translate(
                {ord(c): f"&#{ord(c)};" for c in qoi.name if c in '<>&"' or not c.isascii()}
            )
            nodal[f"adjoint_{name}"], cellwise[f"indicator_{name}"] = w, eta[section.block]
        kind, cells = volume_cells(section)
        points = volume_points(section, fine.points)
        if kind == "prism":
            kind, cells = "tetra", _tetrahedra(cells, points)
        meshio.Mesh(
            padded(points),
            [(kind, cells)],
            {name: padded(field) for name, field in nodal.items()},
            {
                name: [np.repeat(field, len(cells) // len(section.cells))]
                for name, field in cellwise.items()
            },
        ).write(path)
