"""The controller: results in, requests out.

The whole run is one procedure that asks for samples and goes on when they are all there. It
reads exactly the samples that it asked for, so its decisions do not depend on the order, the
batches or the time in which they came. Resuming is running it again on the stored samples.
"""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..protocol import Batch, Series, Survey
from . import auto, paper
from .allocation import LEAST, allocate, check_count
from .diagnostics import warnings
from .estimate import Estimate, Tally
from .ledger import Ledger, Steps
from .mesh_error import MeshStudy, gain
from .pilot import Pilot
from .plan import Level, Plan, difference
from .settings import Settings

_GROWTH = 8  # of a level in one round, so that early variances cannot commit to much


class Controller:
    """`phase` is pilot, estimation, and at last done, planned or stopped."""

    def __init__(
        self,
        survey: Survey,
        settings: Settings,
        ledger: Ledger | None = None,
        plan_only: bool = False,
    ) -> None:
        self.survey, self.settings, self.plan_only = survey, settings, plan_only
        self.ledger = Ledger() if ledger is None else ledger
        self.pilot = Pilot(survey, settings, self.ledger)
        self.phase, self.reason = "pilot", ""
        self.wanted: dict[Series, int] = {}  # empty when the run has ended
        self.plan: Plan | None = None
        self.tallies: list[Tally] = []
        self.goal: list[int] = []  # samples per level that the tolerance is expected to take
        self.final: Estimate | None = None
        self.mesh_error: np.ndarray | None = None
        self.warnings: list[dict[str, str]] = []
        self._mesh_bias_error = np.zeros(len(survey.qois))
        self._steps = self._run()

    def receive(self, series: Series, start: int, batch: Batch) -> None:
        if not batch.seconds:
            offers = [self.survey.offers[model.name] for model in series.models]
            batch = replace(
                batch, dofs=[o.dofs for o in offers], seconds=[o.seconds for o in offers]
            )
        self.ledger.track(series).add(start, batch)

    @property
    def ready(self) -> bool:
        """Whether `advance` has a decision to take."""
        running = self.phase in ("pilot", "estimation")
        return running and all(self.ledger.track(s).count >= n for s, n in self.wanted.items())

    def advance(self) -> None:
        """Decide until samples are missing. Raises InputError if the tolerance is out of reach."""
        while self.ready:
            self.wanted = next(self._steps, {})

    def _select(self) -> Steps[Plan]:
        settings, pilot = self.settings, self.pilot
        if settings.target == "continuum" and not self.survey.dim:
            raise InputError("target 'continuum' needs a case with a mesh")
        yield from pilot.start()
        if settings.method == "mc" or not self.survey.random:
            return pilot.monte_carlo()
        plan = yield from (paper if settings.method == "paper" else auto).select(pilot)
        if settings.earlier_plan:
            earlier = Plan.from_json(settings.earlier_plan)
            if (earlier.bias < pilot.tolerance / np.sqrt(2)).all():
                return min(
                    earlier, plan, key=lambda p: p.price(pilot.tolerance, settings.earlier_counts)
                )
        return plan

    def _run(self) -> Steps[None]:
        self.plan = plan = yield from self._select()
        predicted = plan.counts(self.pilot.tolerance)
        check_count(predicted.sum(), self.pilot.tolerance)
        self.goal = np.ceil(predicted).astype(int).tolist()
        for level in plan.levels:
            self._open(level)
        if self.plan_only:
            self.phase, self.reason = "planned", "stopped after the pilot, as asked"
            return
        self.phase = "estimation"
        counts = [max(self._first(level), n // 4) for level, n in zip(plan.levels, self.goal)]
        if self.settings.target == "fine":
            yield from self._study_mesh(plan, counts)
        self.final = estimate = yield from self._top_up(counts)
        tolerance = self.settings.tolerance(estimate.mean, estimate.error)
        self.warnings = warnings(
            self.survey,
            replace(plan, levels=[tally.level for tally in self.tallies]),
            estimate,
            tolerance,
            self.bias,
            plan.bias_error + self._mesh_bias_error,
            self.mesh_error if self.settings.target == "fine" else None,
        )
        self.phase = "stopped" if self.reason else "done"

    def _open(self, level: Level) -> None:
        # The paper goes by the running variances alone.
        self.tallies.append(
            Tally(level, self.ledger.track(level.series), self.settings.method != "paper")
        )

    def _first(self, level: Level) -> int:
        return max(level.least, self.settings.earlier_counts.get(level.series.name, 0))

    def _wants(self, counts: list[int]) -> dict[Series, int]:
        return {tally.level.series: n for tally, n in zip(self.tallies, counts)}

    def seconds(self, series: Series) -> float:
        """Predicted, per sample."""
        pilot, offers = self.pilot, self.survey.offers
        return self.survey.overhead + sum(
            pilot.seconds(m) if m in pilot.sizes else offers.get(m.name, self.survey.fine).seconds
            for m in series.models
        )

    def _study_mesh(self, plan: Plan, counts: list[int]) -> Steps[None]:
        reference = plan.levels[-1].series
        if reference.models[-1] != self.pilot.fine:
            reference = self.pilot.series(self.pilot.fine)
        seconds = sum(n * self.seconds(level.series) for n, level in zip(self.goal, plan.levels))
        if study := MeshStudy.choose(self.survey, reference, seconds, self.settings.memory):
            yield {reference: study.count, study.other: study.count} | self._wants(counts)
            self.mesh_error = study.error(self.survey, self.ledger)

    @property
    def bias(self) -> np.ndarray:
        """All that the tolerance has to cover beside the statistical error."""
        assert self.plan is not None
        covers_mesh = self.settings.target == "continuum" and self.mesh_error is not None
        return self.plan.bias + (self.mesh_error if covers_mesh else 0)

    def _refine(self, estimate: Estimate, tolerance: np.ndarray) -> bool:
        """Update the bias of the finest mesh so far, and add a finer level if it is too large."""
        assert self.plan is not None
        survey, used = self.survey, len(self.tallies) - len(self.plan.levels)
        if used:
            rest = 1 / (gain(survey, *self.tallies[-1].track.dofs) - 1)
            self.mesh_error = rest * abs(estimate.moments[-1].mean[0])
            self._mesh_bias_error = rest * np.sqrt(estimate.shares[-1])
            if (self.mesh_error <= tolerance / np.sqrt(2)).all():
                return False
        pair = [survey.fine, *survey.finer][used : used + 2]
        if len(pair) < 2 or pair[1].memory > self.settings.memory:
            if self.mesh_error is None or (self.mesh_error > 0.95 * tolerance).any():
                self.reason = (
                    "the mesh error is too large, and a finer mesh does not fit in "
                    f"the {self.settings.memory / 1e9:.1f} GB of a worker"
                )
            return False
        series, weights = difference([offer.model for offer in pair], len(tolerance))
        cost = sum(
            offer.dofs if self.settings.method == "paper" else offer.seconds for offer in pair
        )
        self._open(
            Level(series, weights, cost, 0 * tolerance, least=LEAST // 2 if survey.random else 1)
        )
        return True

    def _top_up(self, counts: list[int]) -> Steps[Estimate]:
        while True:
            yield self._wants(counts)
            estimate = Estimate.of(self.tallies, counts)
            tolerance = self.settings.tolerance(estimate.mean, estimate.error)
            self.reason = ""
            if self.settings.target == "continuum" and self._refine(estimate, tolerance):
                counts = [*counts, self._first(self.tallies[-1].level)]
                self.goal = [*self.goal, counts[-1]]
                continue
            # Where the bias alone breaks the tolerance, the statistical error still gets its half.
            room = (
                tolerance**2 / 2
                if self.reason
                else tolerance**2 - np.minimum(self.bias, 0.95 * tolerance) ** 2
            )
            if (estimate.error**2 <= room).all():
                self.goal = counts
                return estimate
            costs = np.array([tally.level.cost for tally in self.tallies])
            # Aiming half a percent low spares many tiny last rounds.
            goal = allocate(estimate.variances / (0.995 * room), costs, estimate.counts)
            check_count(goal.sum(), tolerance)
            self.goal = np.ceil(goal).astype(int).tolist()
            counts = np.minimum(self.goal, _GROWTH * estimate.counts).tolist()
