"""What the estimator knows of a problem. Finite element cases and users' functions satisfy it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np


@dataclass(frozen=True)
class Model:
    """One way to compute the QoIs of a sample. The name is unique within a run."""

    name: str
    blocks: tuple[int, ...] = ()  # of a partly resolved model

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Model":
        return cls(str(data["name"]), tuple(map(int, data["blocks"])))


@dataclass(frozen=True)
class Offer:
    """A model and its predicted cost. Seconds come from a formula, never from a clock."""

    name: str
    dofs: float
    seconds: float  # per sample
    setup: float = 0.0  # seconds, once
    memory: float = 0.0  # bytes
    centered: bool = False  # its mean is exactly zero: a control variate
    resolved: bool = False  # it sees the microstructure of every block

    @property
    def model(self) -> Model:
        return Model(self.name)


@dataclass(frozen=True)
class Survey:
    """The models that a problem offers."""

    qois: list[str]
    fine: Offer
    coarse: list[Offer]  # the paper's models before the adaptive ones, coarsest first
    cheap: list[Offer]  # the candidates of method "auto", cheapest first
    blocks: int = 0  # if any, the last coarse model has indicators and can be enriched
    finer: list[Offer] = field(default_factory=list)  # the fine model with its mesh size halved
    coarser: list[Offer] = field(default_factory=list)  # and doubled, once and again
    overhead: float = 0.0  # seconds to draw a sample, whatever the models
    notes: list[str] = field(default_factory=list)
    polygons: list[Any] = field(default_factory=list)  # of the blocks, for drawing

    @property
    def offers(self) -> dict[str, Offer]:
        every = [*self.coarse, *self.cheap, self.fine, *self.finer, *self.coarser]
        return {offer.name: offer for offer in every}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Survey":
        lists = {k: [Offer(**o) for o in data[k]] for k in ("coarse", "cheap", "finer", "coarser")}
        return cls(**{**data, **lists, "fine": Offer(**data["fine"])})


@dataclass(frozen=True)
class Batch:
    """Consecutive samples of several models, each sample on one random input."""

    values: np.ndarray  # (sample, model, qoi)
    dofs: list[float]  # per model, at the first sample
    seconds: list[float]  # predicted, per model and sample
    indicators: np.ndarray | None = None  # (sample, qoi, block), of the last model


class Problem(Protocol):
    def survey(self) -> Survey: ...

    def evaluate(
        self,
        models: Sequence[Model],
        seed: int,
        stream: str,
        samples: range,
        indicators: bool = False,
    ) -> Batch:
        """A pure function of its arguments, whatever batch a sample comes in."""
        ...
