"""The discretization error, from the same microstructures on two meshes."""

from dataclasses import dataclass

import numpy as np

from ..protocol import Offer, Series, Survey
from .allocation import LEAST
from .ledger import Ledger

# Linear elements give 2 in a smooth QoI. Corners and interfaces lower that a little.
_ORDER = 1.8
_SHARE = 0.15  # of the run's cost


def gain(survey: Survey, coarse_dofs: float, fine_dofs: float) -> float:
    """By how many times the finer of two meshes has the smaller error."""
    return max((fine_dofs / coarse_dofs) ** (_ORDER / survey.dim), 1.5)


@dataclass(frozen=True)
class MeshStudy:
    """Another mesh on the first samples of a series that already has the fine model."""

    reference: Series
    other: Series
    count: int

    @classmethod
    def choose(
        cls, survey: Survey, reference: Series, seconds: float, memory: float
    ) -> "MeshStudy | None":
        """A finer mesh if it fits in memory and in a small share of `seconds`; else a coarser."""

        def affordable(offer: Offer) -> int:
            return int((_SHARE * seconds - 2 * offer.setup) / offer.seconds)

        finer = [offer for offer in survey.finer[:1] if offer.memory <= memory]
        offers = (
            [offer for offer in finer if affordable(offer) >= LEAST // 2]
            + survey.coarser[:1]
            + finer
        )
        if not offers:
            return None
        offer = offers[0]
        count = int(np.clip(affordable(offer), 4 if offer in finer else LEAST // 2, LEAST))
        return cls(
            reference,
            Series.of(f"mesh/{reference.name.split('/')[1]}", [offer.model], reference.stream),
            count if survey.random else 1,
        )

    def error(self, survey: Survey, ledger: Ledger) -> np.ndarray:
        reference, other = (
            ledger.track(s).samples(self.count) for s in (self.reference, self.other)
        )
        change = abs((reference.values[:, -1] - other.values[:, 0]).mean(axis=0))
        here, there = reference.dofs[-1], other.dofs[0]
        if there < here:
            return change / (gain(survey, there, here) - 1)
        return change / (1 - 1 / gain(survey, here, there))
