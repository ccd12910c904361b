"""Counter-based random numbers: a sample is a pure function of (seed, stream, index)."""

import hashlib

import numpy as np


def _key(seed: int, stream: str) -> int:
    return int.from_bytes(hashlib.sha256(f"{seed}/{stream}".encode()).digest()[:16], "little")


def generator(seed: int, stream: str, index: int) -> np.random.Generator:
    """A generator of its own for one sample, good for 2^128 draws."""
    return np.random.Generator(np.random.Philox(key=_key(seed, stream), counter=index << 128))


def uniforms(seed: int, stream: str, start: int, stop: int, width: int) -> np.ndarray:
    """A row of `width` uniform numbers for each sample, the same however samples are batched."""
    steps = -(-width // 4)  # one step of the counter yields four numbers
    bits = np.random.Philox(key=_key(seed, stream), counter=start * steps)
    return np.random.Generator(bits).random((stop - start, 4 * steps))[:, :width]
