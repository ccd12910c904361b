"""What all models of one case share: blocks, random medium, phases and the fine mesh."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..case import Case
from ..case.microstructure import Image
from ..media.blocks import BlockGrid
from ..media.inclusions import polygon_areas
from ..media.lattice import LatticeMedium
from ..media.moduli import hashin_shtrikman, phase_moduli
from ..media.pixels import PixelMedium
from ..media.samples import Draws, Phase, coverage, make_medium
from .meshing import FixedMesh, fixed_mesh
from .templates import Folded


class Material:
    def __init__(self, case: Case) -> None:
        self.case = case
        self.grid = BlockGrid(case)
        self.medium = make_medium(self.grid)
        self.lattice = self.medium if isinstance(self.medium, LatticeMedium) else None
        self.phases = phase_moduli(case.physics, case.dim)
        self.everywhere = np.ones(self.grid.count, bool)

    @property
    def is_random(self) -> bool:
        """Whether two samples can differ."""
        source = self.case.microstructure
        if (self.phases[0] == self.phases[1]).all():
            return False
        if isinstance(source, Image) and isinstance(self.medium, PixelMedium):
            slack = np.greater(source.phases.shape, self.medium.shape)
            return any(np.diff(source.phases, axis=k).any() for k in np.flatnonzero(slack))
        return self.lattice is None or self.lattice.is_random

    def mix(self, fractions: np.ndarray | float) -> np.ndarray:
        return hashin_shtrikman(self.phases, fractions, self.case.dim)

    def mask(self, blocks: tuple[int, ...]) -> np.ndarray:
        return np.isin(np.arange(self.grid.count), blocks)

    def moving_mesh(self, resolved: np.ndarray, refine: int = 0) -> FixedMesh | None:
        """None if there is no lattice, or its ranges would fold a cell."""
        try:
            return (
                None
                if self.lattice is None
                else fixed_mesh(self.grid, resolved, refine, self.lattice)
            )
        except Folded:
            return None

    @cached_property
    def fine_mesh(self) -> FixedMesh | None:
        return self.moving_mesh(self.everywhere)

    @cached_property
    def _block_coverage(self) -> Callable[[Phase], np.ndarray]:
        section = fixed_mesh(self.grid, ~self.everywhere).section
        triangles = section.points[section.cells]
        cover, area = coverage(self.medium, triangles), polygon_areas(triangles)
        share = area / np.bincount(section.block, area)[section.block]
        return lambda phase: np.bincount(section.block, share * cover(phase), self.grid.count)

    def block_fractions(self, draws: Draws, k: int) -> np.ndarray:
        if self.lattice is not None and draws.on_lattice:
            return self.lattice.block_fractions(draws.states[k : k + 1])[0]
        return self._block_coverage(draws.phase(k))
