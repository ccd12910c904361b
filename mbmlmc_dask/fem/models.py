"""The paper's models, each solved in DOLFINx: homogenized, on grids, partly resolved, fine."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..case import Case
from ..errors import RunError
from ..media.inclusions import Inclusions
from ..media.samples import Draws, Phase, coverage
from . import costs
from .estimates import block_indicators
from .material import Material
from .meshing import FixedMesh, fixed_mesh, grid_steps, remesh, square_grid
from .physics import has_coefficient
from .system import System


@dataclass(frozen=True)
class Meshed:
    """One sample on a mesh. `fraction` of inclusion is known in the resolved cells only."""

    system: System
    points: np.ndarray
    fraction: np.ndarray
    remeshed: bool = False


class BlockModel:
    """Resolves some blocks, and homogenizes each of the others at its own volume fraction."""

    def __init__(self, material: Material, resolved: np.ndarray, refine: int = 0) -> None:
        self.material, self.resolved, self.refine = material, resolved, refine
        self.dofs, self.seconds = 0.0, 0.0

    @cached_property
    def _moving(self) -> tuple[FixedMesh, System] | None:
        material = self.material
        if material.case.mesh.method == "remesh" or (
            self.refine == 0 and material.fine_mesh is None
        ):
            return None
        is_fine = self.resolved.all() and self.refine == 0
        mesh = material.fine_mesh if is_fine else material.moving_mesh(self.resolved, self.refine)
        if mesh is None:
            return None
        return mesh, System(material.case, mesh.section, material.case.pitch / 2)

    @cached_property
    def _regular(self) -> tuple[System, np.ndarray, Callable[[Phase], np.ndarray]]:
        section = fixed_mesh(self.material.grid, self.resolved, self.refine).section
        cells = np.flatnonzero(self.resolved[section.block])
        cover = coverage(self.material.medium, section.points[section.cells[cells]])
        return System(self.material.case, section), cells, cover

    def mesh(self, draws: Draws, k: int, afresh: bool = False) -> Meshed:
        if draws.on_lattice and self.resolved.any() and not afresh and self._moving:
            (mesh, system), state = self._moving, draws.states[k]
            present = np.append(state[:, 0], 0)[mesh.site]
            return self._noted(
                Meshed(system, mesh.moved(state), present[mesh.patch] * mesh.section.inside)
            )
        # Off the lattice only the fine model follows the inclusions; the others mix in each cell.
        follows = self.resolved.all() or (draws.on_lattice and self.resolved.any())
        if follows and isinstance(phase := draws.phase(k), Inclusions):
            section = remesh(self.material.grid, self.resolved, self.refine, phase)
            system = System(self.material.case, section)
            return self._noted(Meshed(system, section.points, 1.0 * section.inside, remeshed=True))
        system, cells, cover = self._regular
        fraction = np.zeros(len(system.section.cells))
        if len(cells):
            fraction[cells] = cover(draws.phase(k))
        return self._noted(Meshed(system, system.section.points, fraction))

    def _noted(self, meshed: Meshed) -> Meshed:
        self.dofs = meshed.system.space.dofs.size
        self.seconds = costs.solve_seconds(self.material.case, self.dofs, meshed.remeshed)
        return meshed

    def moduli(self, meshed: Meshed, draws: Draws, k: int, resolved: np.ndarray) -> np.ndarray:
        material, block, fraction = self.material, meshed.system.section.block, meshed.fraction
        if not resolved.all():
            fraction = np.where(
                resolved[block], fraction, material.block_fractions(draws, k)[block]
            )
        # Nearly all resolved cells are of one phase, and looking that up is much faster.
        moduli = material.phases.take((fraction == 1).astype(int), axis=0)
        mixed = np.flatnonzero((fraction > 0) & (fraction < 1))
        moduli[mixed] = material.mix(fraction[mixed])
        return moduli

    def value(self, draws: Draws, k: int) -> np.ndarray:
        def solve(afresh: bool) -> np.ndarray:
            meshed = self.mesh(draws, k, afresh)
            return meshed.system.solve(
                meshed.points, self.moduli(meshed, draws, k, self.resolved)
            ).values

        try:
            return solve(afresh=False)
        except RunError:
            if not (draws.on_lattice and self._moving):
                raise
            return solve(afresh=True)

    def value_and_indicators(self, draws: Draws, k: int) -> tuple[np.ndarray, np.ndarray]:
        meshed = self.mesh(draws, k)
        system, section = meshed.system, meshed.system.section
        solution = system.solve(
            meshed.points, self.moduli(meshed, draws, k, self.resolved), adjoint=True
        )
        # The inclusions are smaller than the coarse cells, so each cell needs its true fraction.
        fraction, coarse = meshed.fraction.copy(), ~self.resolved[section.block]
        cover = coverage(self.material.medium, meshed.points[section.cells[coarse]])
        fraction[coarse] = cover(draws.phase(k))
        eta = block_indicators(system, solution, self.material.phases, fraction, self.resolved)
        return solution.values, eta


class GridModel:
    """Bilinear squares of `step` x `step` blocks, each homogenized."""

    def __init__(self, material: Material, step: int) -> None:
        self.material, self.step = material, step
        section, self._square = square_grid(material.grid, step)
        self.system = System(material.case, section)
        self.dofs = float(self.system.space.dofs.size)
        self.seconds = costs.solve_seconds(material.case, self.dofs)

    def value(self, draws: Draws, k: int) -> np.ndarray:
        fractions = (
            np.bincount(self._square, self.material.block_fractions(draws, k)) / self.step**2
        )
        return self.system.solve(self.system.section.points, self.material.mix(fractions)).values


def rescales(case: Case) -> bool:
    """Whether a uniform conductivity only divides the solution."""
    return case.physics.kind == "heat" and not any(
        b.value[0] or b.transfer for b in case.boundaries
    )


class GlobalModel:
    """One conductivity for the whole domain: a single solve, rescaled for every sample."""

    dofs, seconds = 1.0, 1e-4

    def __init__(self, material: Material) -> None:
        self.material, grid = material, material.grid
        steps = grid_steps(grid)
        section = (
            square_grid(grid, steps[0])[0]
            if steps
            else fixed_mesh(grid, ~material.everywhere).section
        )
        unit = np.ones((len(section.cells), 1))
        self._unit = System(material.case, section).solve(section.points, unit).values
        self._is_flux = np.array([has_coefficient(qoi.field) for qoi in material.case.qois])

    def value(self, draws: Draws, k: int) -> np.ndarray:
        material = self.material
        fraction = np.average(material.block_fractions(draws, k), weights=material.grid.area)
        return self._unit / np.where(self._is_flux, 1, material.mix(fraction))
