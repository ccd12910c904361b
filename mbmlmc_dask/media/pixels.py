"""Microstructures on a raster: windows of an image, and thresholded Gaussian fields.

One of them is a boolean array [x, y] that starts at the domain's lower left corner.
"""

import numpy as np
import scipy.sparse
from scipy.special import ndtr, ndtri

from ..case.microstructure import Image, RandomField, window
from . import windows
from .random import generator


def _smoother(n: int, length: float) -> scipy.sparse.csr_array:
    """S such that S @ white noise has the covariance exp(-(d / length)^2), d in pixels."""
    if length < 3:
        # Sampling the kernel below is inexact here; take the root of the spectrum instead.
        lags = np.fft.fftfreq(64, 1 / 64)
        spectrum = np.fft.fft(np.exp(-((lags / length) ** 2))).real
        kernel = np.fft.fftshift(np.fft.ifft(np.sqrt(np.maximum(spectrum, 0))).real)[16:49]
        return scipy.sparse.diags_array(list(kernel), offsets=range(33), shape=(n, n + 32)).tocsr()
    # Gaussian bumps at a third of the length apart: their products sum to the covariance.
    position = 3 * np.arange(n) / length
    bump = np.floor(position).astype(int)[:, None] + np.arange(19)
    weights = np.exp(-2 * ((bump - 9 - position[:, None]) / 3) ** 2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return scipy.sparse.csr_array((weights.ravel(), bump.ravel(), 19 * np.arange(n + 1)))


class PixelMedium:
    def __init__(self, source: Image | RandomField, bounds: tuple[float, ...]) -> None:
        self.source, self.pixel, self.corner = source, source.pixel, np.array(bounds[:2])
        self.shape = window((bounds[2] - bounds[0], bounds[3] - bounds[1]), self.pixel)
        if isinstance(source, RandomField):
            lengths = np.array(source.correlation) / self.pixel
            self._smoothers = list(map(_smoother, self.shape, lengths))
        else:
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
            deviation = np.sqrt(np.outer(*((S * S).sum(axis=1) for S in self._smoothers)))
            return ndtr(ndtri(self.source.fraction) / deviation)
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
        rng = generator(seed, stream, index)
        X, Y = self._smoothers
        field = X @ (Y @ rng.standard_normal((Y.shape[1], X.shape[1]))).T
        return field > -ndtri(self.source.fraction)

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
