"""A sample on a grid of voxels: a label for each, and the fractions of the phases in each label."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..case.voxels import Grid
from ..media.inclusions import Inclusions, Spheres
from ..media.pixels import PixelMedium
from ..media.samples import Phase
from .cover import Cover
from .material import Material

_STEPS = 255  # to which the share of a voxel that an inclusion covers is rounded


@dataclass(frozen=True)
class Labelled:
    labels: np.ndarray  # (x, y) or (x, y, z)
    fractions: np.ndarray  # (label, phase)


def pure(pixels: np.ndarray, phases: int) -> Labelled:
    return Labelled(pixels, np.eye(phases)[:, 1:])


def _blocks(pixels: np.ndarray, phases: int, step: int) -> Labelled:
    """Blocks of `step` pixels to an edge, labelled by how many of each phase they hold."""
    base = step**pixels.ndim + 1
    if base ** (phases - 1) > 2**16:  # too many mixtures: one pixel stands for each block
        return pure(pixels[(slice(step // 2, None, step),) * pixels.ndim], phases)
    digits = base ** np.arange(phases - 1)
    codes = np.append(0, digits).astype(np.uint16)[pixels]
    for _ in range(pixels.ndim):
        codes = np.moveaxis(codes.reshape(-1, step, *codes.shape[1:]).sum(1, np.uint16), 0, -1)
    met = np.bincount(codes.ravel()) > 0
    counts = np.flatnonzero(met)[:, None] // digits % base
    return Labelled((np.cumsum(met) - 1).astype(np.uint16)[codes], counts / (base - 1))


class Raster:
    """Pixels must be a whole number of voxels, or a voxel a whole number of pixels."""

    def __init__(self, material: Material, grid: Grid) -> None:
        self.material, self.grid = material, grid

    @cached_property
    def _squares(self) -> Cover:
        grid = self.grid
        first = np.moveaxis(np.indices(grid.shape[:2]), 0, -1).reshape(-1, 1, 1, 2)
        halves = first + np.array([[[0, 0], [1, 0], [1, 1]], [[0, 0], [1, 1], [0, 1]]])
        return self.material.cover(grid.origin[:2] + grid.edges[:2] * halves.reshape(-1, 3, 2))

    def _of_pixels(self, pixels: np.ndarray) -> Labelled:
        medium, count = self.material.medium, len(self.material.phases)
        assert isinstance(medium, PixelMedium)
        if (ratio := medium.edges[0] / self.grid.edges[0]) < 0.75:
            return _blocks(pixels, count, round(1 / ratio))
        for axis in range(pixels.ndim if ratio > 1.5 else 0):
            pixels = np.repeat(pixels, round(ratio), axis)[
                (slice(None),) * axis + (slice(self.grid.shape[axis]),)
            ]
        return pure(pixels, count)

    def __call__(self, phase: Phase) -> Labelled:
        shape = self.grid.shape
        shares = self.material.of_inclusion(np.arange(_STEPS + 1) / _STEPS)
        if isinstance(phase, Spheres):
            from ..kernels.spheres import cover_voxels

            found = Labelled(np.zeros(shape, np.uint8), shares)
            cover_voxels(found.labels, self.grid.edges, phase.centers, phase.radius)
        elif isinstance(phase, Inclusions):
            covered = self._squares(phase).reshape(*shape[:2], 2).mean(axis=2)
            found = Labelled((_STEPS * covered).round().astype(np.uint8), shares)
        else:
            found = self._of_pixels(phase)
        labels = found.labels.reshape(found.labels.shape + (1,) * (len(shape) - found.labels.ndim))
        return Labelled(np.ascontiguousarray(np.broadcast_to(labels, shape)), found.fractions)
