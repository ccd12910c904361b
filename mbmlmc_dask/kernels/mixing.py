"""From pixels to the fractions of cells, and from fractions to moduli, for many samples at once."""

import numpy as np
from numba import njit

from .elimination import LANES

_compiled = njit(cache=True, error_model="numpy", nogil=True)


@_compiled
def averaged(
    starts: np.ndarray, columns: np.ndarray, weights: np.ndarray, pixels: np.ndarray
) -> np.ndarray:
    """A sparse matrix, by rows, times `pixels`: LANES bytes for each pixel, one a sample."""
    out = np.zeros((len(starts) - 1, LANES))
    for row in range(len(out)):
        for k in range(starts[row], starts[row + 1]):
            at, weight = np.uint64(columns[k]) * np.uint64(LANES), weights[k]
            for lane in range(LANES):
                out[row, lane] += weight * pixels[at + np.uint64(lane)]
    return out


@_compiled
def interleaved(rows: np.ndarray) -> np.ndarray:
    """(sample, pixel) as `averaged` takes it."""
    out = np.zeros((rows.shape[1], LANES), np.uint8)
    for start in range(0, len(out), 1024):
        for lane in range(len(rows)):
            for k in range(np.uint64(start), np.uint64(min(start + 1024, len(out)))):
                out[k, lane] = rows[lane, k]
    return out.ravel()


@_compiled
def mixed(fractions: np.ndarray, phases: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """`media.moduli.hashin_shtrikman` for (cell, sample), as (cell, modulus, sample)."""
    out = np.empty((len(fractions), len(shift), fractions.shape[1]))
    for m in range(len(shift)):
        matrix, inclusion = phases[0, m], phases[1, m]
        for cell in range(len(fractions)):
            for lane in range(fractions.shape[1]):
                f = fractions[cell, lane]
                a, b = (1 - f) * (inclusion + shift[m]), f * (matrix + shift[m])
                out[cell, m, lane] = (a * matrix + b * inclusion) / (a + b)
    return out
