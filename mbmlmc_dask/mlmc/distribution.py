"""Variance, distribution function, quantiles and exceedance from the samples of any run.

A function g of the QoI telescopes like the QoI itself: E g(q) is the mean of g of a cheap model,
plus corrections g(upper) - g(lower) along a chain of models that share samples. Any rescaling of
the lower models cancels in that sum, so each is first matched to the one above it, on the pilot.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from ..errors import InputError
from .estimate import half_width

_SUPPORT = 10  # samples beyond a point, for anything to be said of the tail there
_GRID = 256

type Columns = dict[str, np.ndarray]  # model -> its samples of one QoI


@dataclass(frozen=True)
class Interval:
    """An estimate and its confidence interval."""

    value: float
    low: float
    high: float

    def __float__(self) -> float:
        return self.value


def _route(
    levels: list[Columns], model: str, passed: frozenset[int]
) -> tuple[float, list[tuple[int, str]]]:
    """The chain from `model` down with the least variance, as steps (level, next model or "")."""
    best: tuple[float, list[tuple[int, str]]] = np.inf, []
    for k, level in enumerate(levels):
        if k in passed or model not in level:
            continue
        upper, n = level[model], len(level[model])
        best = min(best, (1 / n, [(k, "")]))
        # Going on only pays through levels with more samples.
        smaller = passed | {
            j for j, other in enumerate(levels) if len(next(iter(other.values()))) <= n
        }
        for name, lower in level.items():
            if name != model and upper.std() > 0 and lower.std() > 0:
                rho = (
                    np.corrcoef(upper[:4096], lower[:4096])[0, 1]
                    if lower[:4096].std() * upper[:4096].std()
                    else 0
                )
                rest, steps = _route(levels, name, smaller)
                best = min(best, (np.sqrt(max(1 - rho**2, 0)) / n + rest, [(k, name), *steps]))
    return best


def _matched(lower: np.ndarray | None, upper: np.ndarray | None) -> tuple[float, float]:
    """(a, b) with a + b lower close to upper, on their common pilot samples."""
    if lower is None or upper is None or (n := min(len(lower), len(upper))) < 4:
        return 0.0, 1.0
    lower, upper = lower[:n], upper[:n]
    if not lower.std():
        return 0.0, 1.0
    b = np.copysign(upper.std() / lower.std(), np.cov(lower, upper)[0, 1])
    a = upper.mean() - b * lower.mean()
    return (a, b) if abs(a + b * lower - upper).mean() < abs(lower - upper).mean() else (0.0, 1.0)


class Distribution:
    """Of one QoI of the model `target`."""

    def __init__(
        self, levels: list[Columns], pilot: Columns, target: str, confidence: float = 0.95
    ) -> None:
        if not 0 < confidence < 1:
            raise InputError(f"the confidence must lie between 0 and 1, not {confidence}")
        self.confidence, self.pairs = confidence, []
        model, a, b = target, 0.0, 1.0
        for k, name in _route(levels, target, frozenset())[1]:
            self.base = a + b * levels[k][model]
            if name:
                shift, scale = _matched(pilot.get(name), pilot.get(model))
                model, a, b = name, a + b * shift, b * scale
                self.pairs.append((self.base, a + b * levels[k][name]))
        self._counts = np.array([len(self.base), *(len(upper) for upper, _ in self.pairs)])

    def variance(self) -> Interval:
        mean = self.base.mean() + sum((upper - lower).mean() for upper, lower in self.pairs)
        terms = [
            (self.base - mean) ** 2,
            *((u - mean) ** 2 - (l - mean) ** 2 for u, l in self.pairs),
        ]
        value = sum(term.mean() for term in terms) + terms[0].mean() / max(len(self.base) - 1, 1)
        shares = np.array([term.var(ddof=len(term) > 1) for term in terms]) / self._counts
        reach = half_width(shares, self._counts, self.confidence)
        if value <= reach / 4:
            return Interval(float(max(value, 0)), 0.0, float(max(value, 0) + reach))
        # On a logarithmic scale, since squares are skewed.
        return Interval(*(float(value * np.exp(sign * reach / value)) for sign in (0, -1, 1)))

    def std(self) -> Interval:
        variance = self.variance()
        return Interval(variance.value**0.5, variance.low**0.5, variance.high**0.5)

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Knots, the distribution function from each on, and the variance of its corrections."""
        base = np.sort(self.base)
        every = np.concatenate([base[[0, -1]], *(side for pair in self.pairs for side in pair)])
        grid = np.unique(
            [
                *np.quantile(base, np.linspace(0, 1, _GRID)),
                *np.linspace(every.min(), every.max(), _GRID),
            ]
        )
        correction, variance = np.zeros(len(grid)), np.zeros(len(grid))
        spread = min(base.std(), np.ptp(np.quantile(base, [0.25, 0.75])) / 1.35 or np.inf)
        for upper, lower in self.pairs:
            # A sharp step would make a correction of few samples jump by 1 / n, or not at all.
            n, step = len(upper), upper - lower
            width = spread * n ** (-1 / 3) or 1e-300
            moments = np.array(
                [
                    [d.mean(), d.var()]
                    for d in (ndtr((x - upper) / width) - ndtr((x - lower) / width) for x in grid)
                ]
            )
            # Where no sample of this level is near, the density says what variance to expect.
            density = (
                np.searchsorted(base, grid + width) - np.searchsorted(base, grid - width)
            ) / (2 * width * len(base))
            expected = density * np.minimum(0.28 * step**2 / width, abs(step)).mean()
            correction += moments[:, 0]
            variance += np.maximum(moments[:, 1], expected) / (n - 1)
        knots = np.union1d(base, grid)
        F = np.searchsorted(base, knots, "right") / len(base) + np.interp(knots, grid, correction)
        F = np.clip((np.maximum.accumulate(F) + np.minimum.accumulate(F[::-1])[::-1]) / 2, 0, 1)
        F[-1] = 1
        return knots, F, np.interp(knots, grid, variance)

    def cdf(self, x: np.ndarray | float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """P(q <= x), monotone and in [0, 1], with its pointwise Wilson interval."""
        knots, F, _ = self._table
        p = np.append(0, F)[np.searchsorted(knots, x, "right")]
        binomial = np.maximum(p * (1 - p), 1 / len(self.base))
        c = self._z**2 * (1 / len(self.base) + self._added(x) / binomial)
        middle, reach = (p + c / 2) / (1 + c), np.sqrt(c * p * (1 - p) + c**2 / 4) / (1 + c)
        return p, np.clip(middle - reach, 0, p), np.clip(middle + reach, p, 1)

    @property
    def _z(self) -> float:
        return float(ndtri((1 + self.confidence) / 2))

    def _added(self, x: np.ndarray | float) -> np.ndarray:
        return np.interp(x, self._table[0], self._table[2])

    def _error(self, p: float, x: float, what: str) -> float:
        """The standard error of F(x) = p. Refuses a tail that the samples do not reach."""
        n, tail = len(self.base), min(p, 1 - p)
        error = float(np.sqrt(p * (1 - p) / n + self._added(x)))
        if tail * n < _SUPPORT - 1e-9:
            cause = (
                f"about {tail * n:.0f} of {n:,} samples lie beyond it, and {_SUPPORT} are needed"
            )
        elif self._z * error >= tail:
            cause = (
                f"the tail holds {tail:.2g} +- {error:.2g} of the probability, too uncertain to use"
            )
        else:
            return error
        raise InputError(
            f"the samples cannot support {what}: {cause}. Resume with a tighter tolerance"
        )

    def quantile(self, p: float) -> Interval:
        """With Woodruff's interval: that of the distribution function, turned on its side."""
        if not 0 < p < 1:
            raise InputError(f"a quantile must lie between 0 and 1, not {p:g}; write 95% as 0.95")
        knots, F, _ = self._table
        value = float(knots[np.searchsorted(F, p)])
        reach = self._z * self._error(p, value, f"the {p:g} quantile")
        return Interval(value, *knots[np.searchsorted(F, [p - reach, p + reach])].tolist())

    def above(self, x: float) -> Interval:
        if not np.isfinite(x):
            raise InputError(f"the threshold must be a finite number, not {x}")
        p, low, high = map(float, self.cdf(x))
        self._error(p, x, f"the probability above {x:g}")
        return Interval(1 - p, 1 - high, 1 - low)
