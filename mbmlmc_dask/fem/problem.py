"""A case as a Problem: its models by name, made on first use and kept within a memory budget."""

import gc
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..case import Case
from ..case.size import fine_dofs, solve_bytes
from ..media.samples import Draws
from ..protocol import Batch, Model, Survey
from .catalogue import planes, survey
from .condensed import Condenser
from .lean import LatticeModel, MixedModel, linearized
from .material import Material
from .models import BlockModel, GlobalModel, GridModel
from .runtime import LOCK

_CHUNK = 64  # samples drawn at once
_MESHES = 8  # live at once; each holds MPI communicators, of which there are few


class FemProblem:
    def __init__(self, case: Case) -> None:
        self.material = Material(case)
        self._models: dict[Model, Any] = {}  # the least recently used first
        self._condensers: dict[str, Condenser] = {}

    def survey(self) -> Survey:
        with LOCK:
            return survey(self.material)

    def _make(self, model: Model) -> Any:
        material, name = self.material, model.name
        if name == "global":
            return GlobalModel(material)
        if match := re.fullmatch(r"grid-(\d+)x\d+", name):
            return GridModel(material, material.grid.nx // int(match[1]))
        if match := re.fullmatch(r"fine([+-]\d)?", name):
            return BlockModel(material, material.everywhere, int(match[1] or 0))
        if not (match := re.fullmatch(r"(.*?)(linear|condensed|mixed)-?(\d*)", name)):
            return BlockModel(material, material.mask(model.blocks))
        prefix, kind, number = match[1], match[2], int(match[3] or 0)
        if prefix in self._condensers:
            material = self._condensers[prefix].material
        elif prefix:
            material = Material(planes(material.case)[prefix])
        if kind == "mixed":
            return MixedModel(material, number)
        if prefix not in self._condensers:
            self._condensers[prefix] = Condenser(material)
        elements = self._condensers[prefix].elements(number)
        assert material.lattice is not None
        return LatticeModel(
            linearized(elements, material.lattice.occupancy) if kind == "linear" else elements
        )

    def _fetch(self, models: Sequence[Model]) -> list[Any]:
        if missing := [model for model in models if model not in self._models]:
            self._evict(models)
        for model in models:
            self._models[model] = self._make(model) if model in missing else self._models.pop(model)
        return [self._models[model] for model in models]

    def _evict(self, wanted: Sequence[Model]) -> None:
        """Make room: idle meshes may together be as large as the fine one, or small."""
        case = self.material.case
        idle = [
            m
            for m, made in self._models.items()
            if isinstance(made, BlockModel | GridModel) and m not in wanted
        ]
        small = solve_bytes(case, fine_dofs(case)) < 1e9
        room = 1.5 * fine_dofs(case) if small else 0.2 * fine_dofs(case)
        evicted = False
        while len(idle) > _MESHES or sum(self._models[m].dofs for m in idle) > room:
            del self._models[idle.pop(0)]
            evicted = True
        if evicted:
            gc.collect()

    def evaluate(
        self,
        models: Sequence[Model],
        seed: int,
        stream: str,
        samples: range,
        indicators: bool = False,
    ) -> Batch:
        material = self.material
        values = np.empty((len(samples), len(models), len(material.case.qois)))
        eta = np.empty((len(samples), values.shape[2], material.grid.count)) if indicators else None
        sizes: dict[int, tuple[float, float]] = {}
        with LOCK:
            made = self._fetch(models)
            for start in range(0, len(samples), _CHUNK):
                draws = Draws(material.medium, seed, stream, samples[start : start + _CHUNK])
                for m, model in enumerate(made):
                    if isinstance(model, LatticeModel | MixedModel):
                        values[start : start + _CHUNK, m] = model.values(draws)
                        sizes.setdefault(m, (model.dofs, model.seconds))
                        continue
                    for k in range(len(draws)):
                        if eta is not None and model is made[-1]:
                            values[start + k, m], eta[start + k] = model.value_and_indicators(
                                draws, k
                            )
                        else:
                            values[start + k, m] = model.value(draws, k)
                        sizes.setdefault(m, (model.dofs, model.seconds))
        dofs, seconds = ([float(size[k]) for size in sizes.values()] for k in (0, 1))
        return Batch(values, dofs, seconds, eta)
