"""Whether stored samples are those that the present models give. Only then may a run go on."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..protocol import Problem, Series, Survey
from .ledger import Ledger

_SECONDS = 2.0  # predicted, for each series
_MOST = 16  # samples of each series


@dataclass(frozen=True)
class Witness:
    """Consecutive stored samples of a series."""

    series: Series
    samples: range
    values: np.ndarray
    slack: np.ndarray  # (model, qoi): what rounding and an iterative solver may change

    def agrees(self, problem: Problem, seed: int) -> bool:
        def again() -> np.ndarray:
            return problem.evaluate(
                self.series.models, seed, self.series.stream, self.samples
            ).values

        first = again()
        if (abs(first - self.values) <= self.slack).all():
            return True
        # Functions with randomness of their own never repeat themselves, and cannot be checked.
        return bool((abs(first - again()) > self.slack).any())


def offered(survey: Survey, ledger: Ledger) -> bool:
    """Whether every model that has samples still exists."""
    models = (model for track in ledger.values() for model in track.series.models)
    return all(model.blocks or model.name in survey.offers for model in models)


def witnesses(survey: Survey, ledger: Ledger) -> Iterator[Witness]:
    for track in ledger.values():
        offers = (survey.offers.get(model.name, survey.fine) for model in track.series.models)
        affordable = _SECONDS / sum(offer.seconds for offer in offers) if survey.dim else _MOST
        count = min(int(np.clip(affordable, 1, _MOST)), track.count)
        start, values = (track.count - count) // 2, track.samples().values
        size = abs(values).max(axis=0)
        slack = 1e-3 * values.std(axis=0) + (1e-9 if track.count > 1 else 1e-6) * size
        # A QoI that is zero but for rounding has no scale of its own.
        slack += 1e-12 * size.max()
        yield Witness(track.series, range(start, start + count), values[start:][:count], slack)
