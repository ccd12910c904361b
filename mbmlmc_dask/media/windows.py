"""The windows of an image, in an order whose every beginning is spread evenly over it."""

from functools import lru_cache

import numpy as np

from .random import generator

MOST = 2**20  # windows; among more, two samples are seldom the same


@lru_cache(maxsize=2)
def hilbert_order(nx: int, ny: int) -> np.ndarray:
    """The points (n, 2) of a grid along Hilbert's curve, so that neighbours in it lie close."""
    points = np.indices((nx, ny)).reshape(2, -1)
    (x, y), key = points, np.zeros(nx * ny, int)
    for bit in reversed(range((max(nx, ny) - 1).bit_length())):
        right, up, mask = x >> bit & 1, y >> bit & 1, 2**bit - 1
        key = 4 * key + (3 * right ^ up)
        x, y = ((z ^ mask * (right > up)) & mask for z in (x, y))
        x, y = np.where(up, x, y), np.where(up, y, x)
    return points.T[np.argsort(key)]


@lru_cache(maxsize=16)
def stratified(count: int, seed: int, stream: str) -> np.ndarray:
    """A random permutation whose first 2^k entries fall one in each of 2^k equal ranges.

    The ranges are halved again and again, and the halves take turns, in an order drawn for each
    range (Owen, 1995). A random rotation makes every entry exactly uniform.
    """
    rng, places = generator(seed, stream, 0), np.arange(count)
    low, size, key = np.zeros(count, int), np.full(count, count), np.zeros(count, int)
    for bit in range((count - 1).bit_length()):
        half = (size + 1) // 2
        upper = places >= low + half
        key |= ((upper ^ rng.integers(2, size=count)[low]) & (size > 1)) << bit
        low, size = low + upper * half, np.where(upper, size - half, half)
    return (np.argsort(key) + rng.integers(count)) % count
