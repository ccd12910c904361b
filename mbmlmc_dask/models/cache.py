"""The models of a case, made on first use and kept within a memory budget."""

import gc
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..case import Case
from ..errors import RunError
from ..libraries import LOCK
from ..media.samples import Draws
from ..protocol import Batch, Model
from .family import Evaluator, Recipe

_CHUNK = 64  # samples drawn at once
_MESHES = 8  # live at once; each holds MPI communicators, of which there are few


class Models:
    """All of a Problem but its survey. `medium` draws the samples that the models share."""

    def __init__(self, case: Case, medium: Any, room: float) -> None:
        self.case, self._medium, self._room = case, medium, room
        self._models: dict[Model, Evaluator] = {}  # the least recently used first

    def _recipes(self) -> Iterator[Recipe]:
        raise NotImplementedError

    def _make(self, model: Model) -> Evaluator:
        for recipe in self._recipes():
            if recipe.offer.name == model.name:
                return recipe.build()
        raise RunError(f"this case has no model '{model.name}'")

    def _fetch(self, models: Sequence[Model]) -> list[Evaluator]:
        if missing := [model for model in models if model not in self._models]:
            self._evict(models)
        for model in models:
            self._models[model] = self._make(model) if model in missing else self._models.pop(model)
        return [self._models[model] for model in models]

    def _evict(self, wanted: Sequence[Model]) -> None:
        """Make room: idle meshes may have so many dofs together."""
        idle = [m for m, made in self._models.items() if made.holds_mesh and m not in wanted]
        count = len(idle)
        while len(idle) > _MESHES or sum(self._models[m].dofs for m in idle) > self._room:
            del self._models[idle.pop(0)]
        if len(idle) < count:
            gc.collect()

    def evaluate(
        self,
        models: Sequence[Model],
        seed: int,
        stream: str,
        samples: range,
        indicators: bool = False,
    ) -> Batch:
        chunks = []
        with LOCK:
            made = self._fetch(models)
            for start in range(0, len(samples), _CHUNK):
                draws = Draws(self._medium, seed, stream, samples[start : start + _CHUNK])
                each = [model.evaluate(draws, indicators and model is made[-1]) for model in made]
                values = np.concatenate([batch.values for batch in each], axis=1)
                sizes = [batch.dofs[0] for batch in each], [batch.seconds[0] for batch in each]
                chunks.append(Batch(values, *sizes, each[-1].indicators))
        return Batch.joined(chunks)
