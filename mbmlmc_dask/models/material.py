"""What all models of one case share: blocks, random medium, phases and the lattice's mesh."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..case import Case
from ..case.microstructure import Image, Sampler
from ..media.blocks import BlockGrid
from ..media.custom import SamplerMedium
from ..media.inclusions import polygon_areas
from ..media.lattice import LatticeMedium
from ..media.moduli import hashin_shtrikman, phase_moduli
from ..media.pixels import PixelMedium
from ..media.samples import Draws, Medium, Phase, coverage, make_medium
from ..mesh.blockwise import BlockwiseMesh, blockwise_mesh
from ..mesh.templates import Folded


class Material:
    """A case that is not `tiled` is one block of matrix, and has no `grid`."""

    def __init__(self, case: Case) -> None:
        self.case = case
        nothing = SamplerMedium(Sampler(lambda rng: []))
        self.medium: Medium = make_medium(self.grid) if case.tiled else nothing
        self.lattice = self.medium if isinstance(self.medium, LatticeMedium) else None
        self.phases = phase_moduli(case.physics, case.dim)
        self.everywhere = np.ones(self.grid.count if case.tiled else 1, bool)
        self._shared: dict[Any, Any] = {}

    @cached_property
    def grid(self) -> BlockGrid:
        return BlockGrid(self.case)

    @property
    def is_random(self) -> bool:
        """Whether two samples can differ."""
        source = self.case.microstructure
        if not self.case.tiled or (self.phases[0] == self.phases[1]).all():
            return False
        if isinstance(source, Image) and isinstance(self.medium, PixelMedium):
            slack = np.greater(source.phases.shape, self.medium.shape)
            return any(np.diff(source.phases, axis=k).any() for k in np.flatnonzero(slack))
        return self.lattice is None or self.lattice.is_random

    def shared[T](self, make: Callable[..., T], *arguments: Any) -> T:
        """`make(self, *arguments)`, once for all the models that need it."""
        if (make, arguments) not in self._shared:
            self._shared[make, arguments] = make(self, *arguments)
        return self._shared[make, arguments]

    def mix(self, fractions: np.ndarray | float) -> np.ndarray:
        return hashin_shtrikman(self.phases, fractions, self.case.dim)

    def moduli(self, fractions: np.ndarray) -> np.ndarray:
        """As `mix`. Most small cells are of one phase, and looking that up is much faster."""
        moduli = self.phases.take(fractions == 1, axis=0)
        mixed = (fractions > 0) & (fractions < 1)
        moduli[mixed] = self.mix(fractions[mixed])
        return moduli

    def mask(self, blocks: tuple[int, ...]) -> np.ndarray:
        return np.isin(np.arange(len(self.everywhere)), blocks)

    def moving_mesh(self, resolved: np.ndarray, refine: int = 0) -> BlockwiseMesh | None:
        """None if there is no lattice, or its ranges would fold a cell."""
        if self.lattice is None:
            return None
        try:
            return blockwise_mesh(self.grid, resolved, refine, self.lattice)
        except Folded:
            return None

    @cached_property
    def fine_mesh(self) -> BlockwiseMesh | None:
        return self.moving_mesh(self.everywhere)

    @cached_property
    def _block_coverage(self) -> Callable[[Phase], np.ndarray]:
        plane = blockwise_mesh(self.grid, ~self.everywhere).plane
        triangles = plane.points[plane.vertices]
        cover, area = coverage(self.medium, triangles), polygon_areas(triangles)
        share = area / np.bincount(plane.block, area)[plane.block]
        return lambda phase: np.bincount(plane.block, share * cover(phase), self.grid.count)

    def block_fractions(self, draws: Draws, k: int) -> np.ndarray:
        if not self.case.tiled:
            return np.zeros(1)
        if self.lattice is not None and draws.on_lattice:
            return self.lattice.block_fractions(draws.states[k : k + 1])[0]
        return self._block_coverage(draws.phase(k))
