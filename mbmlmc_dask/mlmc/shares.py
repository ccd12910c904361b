"""The share of a QoI's variance that each uncertain input causes, and the microstructure.

The base of the chain is fitted by polynomials in the inputs, and each pair corrects that fit.
An input's share is Sobol's first-order index. The microstructure has all that the fit leaves.
"""

import itertools
from typing import Any

import numpy as np
from scipy.special import stdtrit

from ..case.distributions import Distribution
from .chain import Chain

SAMPLES = 2000  # of a cheap model, that make good shares
_MOST = 20_000
_GROUPS = 16  # of the jackknife


def _orthonormal(law: Distribution, x: np.ndarray, degree: int) -> np.ndarray:
    """Polynomials (sample, degree) without the constant, in the variable that is normal."""
    nodes, weights = law.rule
    t = np.log(np.append(nodes, x)) if law.kind == "lognormal" else np.append(nodes, x)
    t = t - weights @ t[: len(nodes)]
    powers = (t / np.sqrt(weights @ t[: len(nodes)] ** 2))[:, None] ** np.arange(degree + 1)
    R = np.linalg.qr(np.sqrt(weights)[:, None] * powers[: len(nodes)], "r")
    return (powers[len(nodes) :] @ np.linalg.inv(R))[:, 1:]


def _terms(count: int, samples: int) -> list[dict[int, int]]:
    """The degree in each input of as many terms as the samples bear, the likeliest first."""
    pairs = list(itertools.combinations(range(count), 2))
    kinds = [
        *([{i: degree} for i in range(count)] for degree in (1, 2)),
        [{i: 1, j: 1} for i, j in pairs],
        [{i: 3} for i in range(count)],
        [{i: a, j: 3 - a} for i, j in pairs for a in (1, 2)],
        [{i: 4} for i in range(count)],
    ]
    terms: list[dict[int, int]] = []
    for kind in kinds:
        if len(terms) + len(kind) + 1 <= min(samples / (8 if terms else 3), 150):
            terms += kind
        elif not terms:
            break
    return terms


def _design(laws: list[Distribution], x: np.ndarray, terms: list[dict[int, int]]) -> np.ndarray:
    each = [_orthonormal(law, column, 4) for law, column in zip(laws, x.T)]
    columns = (np.prod([each[i][:, k - 1] for i, k in term.items()], axis=0) for term in terms)
    return np.column_stack([np.ones(len(x)), *columns])


def _fit(X: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients, and the residuals, enlarged by what the fit took of them."""
    c = np.linalg.lstsq(X.T @ X, X.T @ y)[0]
    return c, (y - X @ c) * np.sqrt(len(y) / (len(y) - X.shape[1]))


def shares(
    chain: Chain, inputs: list[np.ndarray], named: dict[str, Any], scatters: bool
) -> dict[str, dict[str, Any]] | None:
    """`inputs` are those of the chain's levels. None if the samples are too few, or all equal."""
    laws, base = [Distribution(**law) for law in named.values()], chain.base[:_MOST]
    if not (terms := _terms(len(laws), len(base))) or not np.ptp(base):
        return None
    designs = [_design(laws, x[:_MOST], terms) for x in inputs]
    owner = np.array([next(iter(term)) if len(term) == 1 else len(laws) for term in terms])

    def estimate(left_out: int) -> np.ndarray:
        def kept(X: np.ndarray) -> np.ndarray:
            return np.flatnonzero(np.arange(len(X)) % _GROUPS != left_out)

        X = designs[-1][rows := kept(designs[-1])]
        fitted, residual = _fit(X, base[rows])
        c, rest = fitted.copy(), np.mean(residual**2)
        for (upper, lower), X in zip(chain.pairs, designs):
            count = 1 + len(_terms(len(laws), len(X)))
            count = min(count, X.shape[1]) if count > 1 else 1
            X = X[rows := kept(X)]
            step, d = _fit(X[:, :count], upper[rows] - lower[rows])
            c[:count] += step
            rest += np.mean(d * (2 * (lower[rows] - X @ fitted) + d))
        parts = np.append(np.bincount(owner, c[1:] ** 2, len(laws) + 1), max(rest, 0))
        if not scatters:
            parts[-2:] = parts[-2:].sum(), 0
        return parts / parts.sum()

    value, others = estimate(-1), np.array(list(map(estimate, range(_GROUPS))))
    error = np.sqrt(_GROUPS - 1) * others.std(axis=0)
    # A square of a noisy coefficient is too large, by what the jackknife shows.
    value = np.clip(value - (_GROUPS - 1) * (others.mean(axis=0) - value), 0, 1)
    reach = stdtrit(_GROUPS - 1, 0.975) * error
    ends = np.clip([value - reach, value + reach], 0, 1).T.tolist()
    names = [*named, "interactions", "microstructure"]
    return {n: {"share": float(v), "interval": e} for n, v, e in zip(names, value, ends)}
