"""Microstructures on a raster: windows of an image, and thresholded Gaussian fields.

One of them is a boolean array [x, y] that starts at the domain's lower left corner.
"""

import numpy as np
import scipy.sparse
from scipy.special import ndtri

from ..case.microstructure import Image, RandomField, window
from . import windows
from .fields import gaussian_field
from .random import generator, sample_key


class PixelMedium:
    def __init__(self, source: Image | RandomField, bounds: tuple[float, ...]) -> None:
        self.source, self.pixel, self.corner = source, source.pixel, np.array(bounds[:2])
        self.shape = window((bounds[2] - bounds[0], bounds[3] - bounds[1]), self.pixel)
        if isinstance(source, Image):
            self._offsets = [1 + have - need for have, need in zip(source.phases.shape, self.shape)]

    @property
    def population(self) -> int:
        """The windows of an image, if they are few enough to be taken in a stratified order."""
        count = int(np.prod(self._offsets)) if isinstance(self.source, Image) else 0
        return count if count <= windows.MOST else 0

    @property
    def mean(self) -> np.ndarray:
        """The probability that each pixel is inclusion."""
        if isinstance(self.source, RandomField):
            return np.full(self.shape, self.source.fraction)
        mean = self.source.phases
        for n in self._offsets:  # a moving average along each axis in turn
            sums = np.cumsum(mean, axis=0, dtype=float)
            mean = (sums[n - 1 :] - np.pad(sums[:-n], ((1, 0), (0, 0)))).T / n
        return mean

    def draw(self, seed: int, stream: str, index: int) -> np.ndarray:
        if isinstance(self.source, Image):
            if count := self.population:
                place = windows.stratified(count, seed, stream, 1 + index % count)[-1]
                i, j = windows.hilbert_order(*self._offsets)[place]
            else:
                i, j = generator(seed, stream, index).integers(self._offsets)
            return self.source.phases[i : i + self.shape[0], j : j + self.shape[1]]
        lengths = [length / self.pixel for length in self.source.correlation]
        field = gaussian_field(sample_key(seed, stream, index), lengths, (0, 0), self.shape)
        return field > np.float32(-ndtri(self.source.fraction))

    def averaging(self, triangles: np.ndarray) -> scipy.sparse.csr_array:
        """The matrix from the pixels to their means over triangles (n, 3, 2), by sampling."""
        corners = (triangles - self.corner) / self.pixel
        span = np.ptp(corners, axis=1).max(axis=1)
        parts = np.where(span < 1.001, 1, np.ceil(span - 1e-3)).astype(int)
        rows, columns, weights = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0)]
        for k in np.unique(parts):
            # The centroids of the k^2 similar triangles into which each one splits.
            a, b = np.indices((k, k)).reshape(2, -1) + 1 / 3
            a, b = np.where(a + b < k, [a, b], [k - a, k - b]) / k
            chosen = np.flatnonzero(parts == k)
            points = np.floor(np.stack([1 - a - b, a, b], axis=1) @ corners[chosen]).astype(int)
            rows.append(np.repeat(chosen, k * k))
            columns.append(np.ravel_multi_index(tuple(points.reshape(-1, 2).T), self.shape, "clip"))
            weights.append(np.full(len(rows[-1]), 1 / k**2))
        entries = np.concatenate(weights), (np.concatenate(rows), np.concatenate(columns))
        return scipy.sparse.csr_array(entries, (len(triangles), self.shape[0] * self.shape[1]))
