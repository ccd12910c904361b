"""The probability that a QoI exceeds its threshold, as the goal of a run.

Its errors are divided by the QoI's density at the threshold. They are then shifts of the QoI, as
a bias and the mesh error are, and the rest of the controller need not tell the two goals apart.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from .chain import Chain

RAREST = 2e-4  # below which a relative tolerance is given up
_FARTHEST = 3.3  # standard deviations, as far as a pilot's guess goes
_TAIL = 2.0  # how much more than elsewhere two models may differ near the threshold
_UNCOUNTED = 0.6  # of the tolerance, for pairs that straddle the threshold too seldom to be counted


@dataclass(frozen=True)
class Chance:
    probability: float
    density: float
    slack: float = 0.0  # what the pairs that are not counted may add, over the density

    @classmethod
    def guessed(cls, mean: float, variance: float, threshold: float) -> "Chance":
        """As if the QoI were normal."""
        if not (deviation := variance**0.5):
            return cls(float(mean > threshold), 1.0)
        z = np.clip((threshold - mean) / deviation, -_FARTHEST, _FARTHEST)
        return cls(float(ndtr(-z)), float(np.exp(-z * z / 2) / np.sqrt(2 * np.pi) / deviation))

    @property
    def variance(self) -> float:
        """Of one model's indicator."""
        return self.probability * (1 - self.probability) / self.density**2

    def straddling(self, variance: np.ndarray, tolerance: float) -> np.ndarray:
        """Of the difference of two indicators, from the `variance` of that of the models."""
        shift = _TAIL * 0.8 * np.sqrt(variance)
        counted = shift > 0.8 * _UNCOUNTED * tolerance
        return counted * np.minimum(shift / self.density, 2 * self.variance)


def assessed(
    chain: Chain, threshold: float, tolerance: Callable[[float], float]
) -> tuple[Chance, np.ndarray]:
    """With the variance of one sample of each of the chain's levels.

    A pair corrects the probability by no more than its chance to straddle the threshold. Where that
    is well within the `tolerance` of a probability, it is a bias, and takes no more samples.
    """
    base, n = np.sort(chain.base), len(chain.base)
    if n == 1:
        return Chance(float(base[0] > threshold), 1.0), np.zeros(1)
    below = int(np.searchsorted(base, threshold, "right"))
    near = min(max(10, min(below, n - below) // 2), n // 2)
    reach = np.partition(abs(base - threshold), near)[near] or 1e-9 * (abs(threshold) or 1.0)
    density, value, variances = near / (2 * n * reach), 1 - below / n, []
    # As Agresti and Coull count, so that no exceedance at all is not a variance of zero.
    p, slack = (n - below + 2) / (n + 4), 0.0
    for upper, lower in chain.pairs:
        steps = 1.0 * (upper > threshold) - (lower > threshold)
        # Few pairs straddle the threshold, or none. The sizes of all differences tell how many do.
        d = upper - lower
        crossed = abs(np.searchsorted(base, threshold - d, "right") - below) / n
        expected = np.maximum(crossed, _TAIL * density * np.minimum(abs(d), reach)).mean()
        if slack + expected <= _UNCOUNTED * tolerance(p) and abs(steps).sum() < 3:
            slack += expected
            variances.append(0.0)
        else:
            value += steps.mean()
            count = abs(steps).sum()  # once it is large, it speaks for itself
            most = steps.var() * (1 + 2 / count**0.5) if count >= 10 else np.inf
            variances.append(max(steps.var(), min(expected, most)))
    chance = Chance(float(np.clip(value, 0, 1)), float(density), float(slack / density))
    return chance, np.array([*variances, p * (1 - p)]) / density**2
