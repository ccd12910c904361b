"""The distributions of the size, shape and orientation of packed inclusions."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from .keys import Table

_TAILS = 3  # standard deviations at which a normal variable is cut off by default


@dataclass(frozen=True)
class Distribution:
    """Confined to [low, high]. The variable, or its logarithm, is normal about `center`."""

    kind: str
    low: float
    high: float
    center: float = 0.0
    spread: float = 1.0

    def quantile(self, p: np.ndarray) -> np.ndarray:
        if self.kind == "uniform":
            return self.low + p * (self.high - self.low)
        ends = np.array([self.low, self.high])
        a, b = ndtr(
            ((np.log(ends) if self.kind == "lognormal" else ends) - self.center) / self.spread
        )
        values = self.center + self.spread * ndtri(a + p * (b - a))
        return np.clip(np.exp(values) if self.kind == "lognormal" else values, *ends)

    def moment(self, power: int) -> float:
        return float(np.mean(self.quantile((np.arange(4096) + 0.5) / 4096) ** power))


def read_distribution(parent: Table, key: str, default: Distribution | None) -> Distribution:
    """A number, a range `[low, high]`, or a table that names a distribution."""
    if key not in parent and default:
        return default
    if not isinstance(parent.get(key), dict):
        return Distribution("uniform", *parent.interval(key))
    table = parent.table(key)
    kind = table.choice("distribution", ["uniform", "normal", "lognormal"])
    if kind == "uniform":
        table.allow("distribution", "low", "high")
        result = Distribution(kind, table.number("low"), table.number("high"))
    elif kind == "normal":
        table.allow("distribution", "mean", "std", "low", "high")
        mean, std = table.number("mean"), table.positive("std")
        ends = table.number("low", mean - _TAILS * std), table.number("high", mean + _TAILS * std)
        result = Distribution(kind, *ends, mean, std)
    else:
        table.allow("distribution", "median", "sigma", "low", "high")
        median, sigma = table.positive("median"), table.positive("sigma")
        if sigma > 5:
            table.fail("sigma", "is the standard deviation of the logarithm; it must be below 5")
        factor = math.exp(_TAILS * sigma)
        ends = table.positive("low", median / factor), table.positive("high", median * factor)
        result = Distribution(kind, *ends, math.log(median), sigma)
    if result.low > result.high:
        table.fail("low", "must not be above `high`")
    return result
