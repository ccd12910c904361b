"""Sums of powers of many outputs of one or two models, which stand for their samples.

With d each model's value less a shift, and z = (1, d, d^2 of the first, d, d^2 of the second), an
array (row, column, output) holds the sum of z z' over the samples, and in a last row the shifts.
"""

import numpy as np


def gathered(values: np.ndarray) -> np.ndarray:
    """Of `values` (sample, model, output)."""
    d = values - values[0]
    z = np.concatenate(
        [1 + 0 * d[:, :1], np.stack([d, d * d], 2).reshape(len(d), -1, d.shape[2])], 1
    )
    shifts = np.pad(values[0], ((0, 1 + len(values[0])), (0, 0)))
    return np.concatenate([np.einsum("sio,sjo->ijo", z, z), shifts[None]])


def _shifted(sums: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    T = np.eye(sums.shape[1])[..., None] * np.ones(sums.shape[2])
    for m in range(sums.shape[1] // 2):
        step = sums[-1, m] - shifts[m]
        T[1 + 2 * m, 0], T[2 + 2 * m, 0], T[2 + 2 * m, 1 + 2 * m] = step, step**2, 2 * step
    return np.einsum("iko,jko->ijo", np.einsum("ijo,jko->iko", T, sums[:-1]), T)


def merged(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.concatenate([first[:-1] + _shifted(second, first[-1]), first[-1:]])


def moments(sums: np.ndarray) -> tuple[int, np.ndarray, np.ndarray]:
    """The count, the means (model, output), and the mean of z z' about those means."""
    count = sums[0, 0, 0]
    means = sums[-1, : sums.shape[1] // 2] + sums[0, 1::2] / count
    return round(count), means, _shifted(sums, means) / count
