"""Samples of any kind of microstructure, behind one interface."""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from ..case.microstructure import Lattice, Packing, Sampler
from .blocks import BlockGrid
from .custom import SamplerMedium
from .inclusions import Inclusions
from .lattice import LatticeMedium
from .packing import PackingMedium
from .pixels import PixelMedium

type Medium = LatticeMedium | PackingMedium | PixelMedium | SamplerMedium
type Phase = Inclusions | np.ndarray  # where the inclusions are: as shapes, or as pixels


def make_medium(grid: BlockGrid) -> Medium:
    source, bounds = grid.case.microstructure, grid.case.domain.bounds
    if isinstance(source, Lattice):
        return LatticeMedium(source, grid)
    if isinstance(source, Packing):
        return PackingMedium(source, bounds)
    if isinstance(source, Sampler):
        return SamplerMedium(source)
    return PixelMedium(source, bounds)


class Draws:
    """Consecutive samples, each drawn when first needed and then shared between models."""

    def __init__(self, medium: Medium, seed: int, stream: str, indices: range) -> None:
        self.medium, self.seed, self.stream, self.indices = medium, seed, stream, indices
        self.on_lattice = isinstance(medium, LatticeMedium)
        self._phases: dict[int, Phase] = {}

    @classmethod
    def given(cls, medium: Medium, inclusions: Inclusions) -> "Draws":
        draws = cls(medium, 0, "", range(1))
        draws._phases[0] = inclusions
        state = medium.state_of(inclusions) if isinstance(medium, LatticeMedium) else None
        draws.on_lattice = state is not None
        if state is not None:
            draws.states = state[None]
        return draws

    def __len__(self) -> int:
        return len(self.indices)

    @cached_property
    def states(self) -> np.ndarray:
        assert isinstance(self.medium, LatticeMedium)
        return self.medium.states(self.seed, self.stream, self.indices.start, self.indices.stop)

    def phase(self, k: int) -> Phase:
        if k not in self._phases:
            self._phases[k] = self.medium.draw(self.seed, self.stream, self.indices[k])
        return self._phases[k]


def coverages(medium: Medium, triangles: np.ndarray) -> Callable[[list[Phase]], np.ndarray]:
    """As `coverage`, for up to LANES samples at once: (triangle, sample)."""
    if not isinstance(medium, PixelMedium):
        cover = coverage(medium, triangles)
        return lambda phases: np.stack(list(map(cover, phases)), axis=1)
    from ..kernels.mixing import averaged, interleaved

    A = medium.averaging(triangles)

    def fractions(phases: list[Phase]) -> np.ndarray:
        pixels = interleaved(np.array(phases).reshape(len(phases), -1).view(np.uint8))
        return averaged(A.indptr, A.indices, A.data, pixels)[:, : len(phases)]

    return fractions


def coverage(medium: Medium, triangles: np.ndarray) -> Callable[[Phase], np.ndarray]:
    """The function that gives each triangle's inclusion fraction."""
    averaging = medium.averaging(triangles) if isinstance(medium, PixelMedium) else None

    @cache
    def shapes() -> Callable[[Inclusions], np.ndarray]:
        from .coverage import Coverage  # only now, as it loads Numba

        return Coverage(triangles)

    def fractions(phase: Phase) -> np.ndarray:
        if isinstance(phase, Inclusions):
            return shapes()(phase)
        assert averaging is not None
        return averaging @ phase.ravel()

    return fractions
