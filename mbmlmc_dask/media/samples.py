"""Samples of any kind of microstructure, behind one interface."""

from functools import cached_property

import numpy as np

from ..case import Case
from ..case.microstructure import Lattice, Packing, Sampler
from .blocks import BlockGrid
from .custom import SamplerMedium
from .inclusions import Inclusions, Spheres
from .lattice import LatticeMedium
from .packing import PackingMedium
from .pixels import PixelMedium

type Medium = LatticeMedium | PackingMedium | PixelMedium | SamplerMedium
type Phase = Inclusions | Spheres | np.ndarray  # where the phases are: as shapes, or as pixels


def make_medium(case: Case, grid: BlockGrid | None = None) -> Medium:
    """A lattice needs the blocks, and makes them if they are not given."""
    source = case.microstructure
    if isinstance(source, Lattice):
        if case.is_composite or case.tiled:
            return LatticeMedium(source, grid or BlockGrid(case))
        source = Sampler(lambda rng: [])
    if isinstance(source, Packing):
        return PackingMedium(source, case.domain.box, bool(case.domain.window))
    if isinstance(source, Sampler):
        return SamplerMedium(source)
    return PixelMedium(
        source, case.domain.box, case.domain.whole_box if case.domain.window else None
    )


class Draws:
    """Consecutive samples, each drawn when first needed and then shared between models."""

    def __init__(self, medium: Medium, seed: int, stream: str, indices: range) -> None:
        self.medium, self.seed, self.stream, self.indices = medium, seed, stream, indices
        self.on_lattice = isinstance(medium, LatticeMedium)
        self._phases: dict[int, Phase] = {}

    @classmethod
    def given(cls, medium: Medium, phase: Phase) -> "Draws":
        draws = cls(medium, 0, "", range(1))
        draws._phases[0], state = phase, None
        if isinstance(medium, LatticeMedium) and isinstance(phase, Inclusions):
            state = medium.state_of(phase)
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

    def within(self, medium: Medium, box: np.ndarray) -> "Draws":
        """The first sample, as a medium of a smaller window would have it."""
        phase = self.phase(0)
        if isinstance(phase, Inclusions):
            phase = phase.meeting(box)
        elif isinstance(medium, PixelMedium) and isinstance(self.medium, PixelMedium):
            start = medium.start - self.medium.start
            phase = np.asarray(phase)[tuple(map(slice, start, start + medium.shape))]
        return Draws.given(medium, phase)
