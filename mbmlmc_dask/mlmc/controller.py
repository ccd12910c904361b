"""The controller: results in, requests out.

The whole run is one procedure that asks for samples and goes on when they are all there. It
reads exactly the samples that it asked for, so its decisions do not depend on the order, the
batches or the time in which they came. Resuming is running it again on the stored samples.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError
from ..media.windows import stratified
from ..protocol import Batch, Series, Survey
from . import auto, paper
from .allocation import LEAST, allocate, check_count
from .convergence import Convergence
from .diagnostics import warnings
from .estimate import Estimate, Tally
from .exceedance import RAREST
from .fields import field_series
from .image_error import from_overlaps, from_parts, image_warnings, window_series
from .ledger import Ledger, Steps
from .mesh_error import Meshes
from .pilot import Pilot
from .plan import Level, Plan, difference
from .questions import variance_shares, with_chances
from .settings import Settings
from .strata import Strata, whole_strata
from .unseen import EVENTS
from .widening import narrowed, widened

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
        settings = replace(settings, diagonals=survey.diagonals, entries=survey.entries)
        self.survey, self.settings, self.plan_only = survey, settings, plan_only
        self.ledger = Ledger() if ledger is None else ledger
        self.pilot = Pilot(survey, settings, self.ledger)
        self.phase, self.reason = "pilot", ""
        self.wanted: dict[Series, int] = {}  # empty when the run has ended
        self.plan: Plan | None = None
        self.tallies: list[Tally] = []
        self.goal: list[int] = []  # samples per level that the tolerance is expected to take
        self.final: Estimate | None = None
        self.convergence: list[Convergence] = []  # per QoI, once the mesh has been studied
        self.warnings: list[dict[str, str]] = []
        self.image_errors: list[float | None] = []  # per QoI, at the end of a run on an image
        self.shares: list[dict[str, Any] | None] = []  # per QoI, at the end of a run with inputs
        self.field_series: dict[Series, int] = {}
        self._latest: Estimate | None = None
        self._obstacle = ""  # why the tolerance is out of reach, whatever the samples
        self._meshes = Meshes(survey, self.ledger, settings.memory)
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
        few = pilot.most < 4 * LEAST  # inputs in all
        if settings.method == "mc" or not self.survey.random or few or pilot.constant.all():
            return pilot.monte_carlo()
        plan = yield from (paper if settings.method == "paper" else auto).select(pilot)
        if settings.earlier_plan:
            earlier = narrowed(Plan.from_json(settings.earlier_plan), self.survey)
            if (earlier.bias < pilot.tolerance / np.sqrt(2)).all():
                return min(
                    earlier, plan, key=lambda p: p.price(pilot.tolerance, settings.earlier_counts)
                )
        return plan

    def _run(self) -> Steps[None]:
        plan, self._obstacle = yield from widened((yield from self._select()), self.pilot)
        self.plan = plan
        predicted = plan.counts(self.pilot.tolerance)
        check_count(predicted.sum(), self.pilot.tolerance)
        self.goal = np.ceil(predicted).astype(int).tolist()
        for level in plan.levels:
            self._open(level)
        if self.plan_only:
            self.phase, self.reason = "planned", "stopped after the pilot, as asked"
            return
        self.phase = "estimation"
        # The prediction is for independent samples, and stratified ones may do far better.
        share = 16 if self.survey.population or self.survey.thresholds else 4
        counts = [max(self._first(level), n // share) for level, n in zip(plan.levels, self.goal)]
        counts = self._rounded(counts)
        if self.settings.target == "fine" and self.survey.dim:
            yield from self._study_mesh(plan, counts)
        estimate = yield from self._top_up(counts)
        yield from self._judge_image(plan, estimate)
        self.shares = variance_shares(self.pilot, plan, estimate.counts)
        yield from self._take_fields(estimate)
        self.final = estimate
        tolerance = estimate.tolerance(self.settings)
        self.warnings = warnings(
            self.survey,
            replace(plan, levels=[tally.level for tally in self.tallies]),
            estimate,
            tolerance,
            self.bias,
            self.convergence,
            self.settings.target == "continuum",
        )
        self.warnings += image_warnings(self.survey, self.image_errors, tolerance)
        self.phase = "stopped" if self.reason else "done"

    def _judge_image(self, plan: Plan, estimate: Estimate) -> Steps[None]:
        if not self.survey.image:
            return
        for series, count in window_series(self.survey).items():
            yield {series: count}
            values = self.ledger.track(series).samples(count).values[:, 0]
            self.image_errors = from_parts(self.survey, values, estimate.mean)
            return
        variance = plan.variance.copy()
        variance[list(estimate.chances)] = self.pilot.moments.variance[list(estimate.chances)]
        self.image_errors = from_overlaps(self.survey, variance)

    def estimate(self, counts: list[int]) -> Estimate:
        assert self.plan is not None
        if self._latest is None or self._latest.counts.tolist() != counts:
            means = Estimate.of(self.tallies, counts)
            self._latest = with_chances(self.pilot, self.plan, means, self.bias)
        return self._latest

    def _take_fields(self, estimate: Estimate) -> Steps[None]:
        if self.survey.fields:
            used = {self.pilot.series(model): size for model, size in self.pilot.sizes.items()}
            used |= self._wants(estimate.counts.tolist())
            seconds = sum(count * self.seconds(series) for series, count in used.items())
            self.field_series = field_series(self.survey, seconds, self.settings.method == "mc")
            yield self.field_series

    def _open(self, level: Level) -> None:
        # The paper goes by the running variances alone.
        plain = [name not in self.survey.thresholds for name in self.survey.qois]
        guarded = np.array(plain) & (self.settings.method != "paper")
        places = partial(
            stratified, self.survey.population, self.settings.seed, level.series.stream
        )
        strata = Strata(self.survey.population, places) if self.survey.population else None
        track = self.ledger.track(level.series)
        self.tallies.append(Tally(level, track, guarded, self.pilot.jumps, strata))

    def _rounded(self, counts: Any) -> list[int]:
        population = self.survey.population
        return list(map(int, whole_strata(np.array(counts), population) if population else counts))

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
        if reference.models[-1] != self.survey.fine.model:
            reference = self.pilot.series(self.survey.fine.model)
        seconds = sum(n * self.seconds(level.series) for n, level in zip(self.goal, plan.levels))
        self.convergence = yield from self._meshes.study(
            reference,
            seconds,
            self.pilot.tolerance,
            self._wants(counts) | window_series(self.survey),
        )

    @property
    def bias(self) -> np.ndarray:
        """All that the tolerance has to cover beside the statistical error, as far as known."""
        assert self.plan is not None
        if self.settings.target != "continuum" or not self.convergence:
            return self.plan.bias
        return self.plan.bias + [one.bound or 0.0 for one in self.convergence]

    def _refine(self, estimate: Estimate, tolerance: np.ndarray) -> Steps[bool]:
        """Bound the error of the finest mesh so far, and open a finer level if need be."""
        assert self.plan is not None
        meshes, top = self._meshes, len(self.tallies) - len(self.plan.levels)
        if top or not meshes.finest:
            last = self.tallies[-1].level.series
            self.convergence = yield from meshes.rest(last, estimate.counts[-1], top, tolerance)
            share = max(
                np.inf if one.bound is None else one.bound / tol
                for one, tol in zip(self.convergence, tolerance)
            )
            if share <= 0.95 and not self._finer_pays(estimate, tolerance, top, share):
                return False
            if share > 0.95 and (obstacle := meshes.obstacle(self.convergence, top, tolerance)):
                self.reason = obstacle
                return False
        pair = [meshes[top], meshes[top + 1]]
        series, weights = difference([offer.model for offer in pair], len(tolerance))
        cost = sum(
            offer.dofs if self.settings.method == "paper" else offer.seconds for offer in pair
        )
        self._open(Level(series, weights, cost, 0 * tolerance, least=meshes.samples))
        return True

    def _finer_pays(
        self, estimate: Estimate, tolerance: np.ndarray, top: int, share: float
    ) -> bool:
        """Whether a finer mesh costs less than the samples that a bias of this share calls for."""
        if top == self._meshes.finest or share <= np.sqrt(0.5):
            return False
        seconds = np.array([self.seconds(tally.level.series) for tally in self.tallies])
        now, then = (
            allocate(estimate.variances / (room * tolerance**2), seconds, estimate.counts) @ seconds
            for room in (1 - share**2, 1 - share**2 / 4)
        )
        return bool(now - then > self._meshes.seconds(top + 1, self._meshes.samples))

    def _unmet(self, estimate: Estimate, tolerance: np.ndarray, aim: np.ndarray) -> str:
        """Why a QoI ends above its tolerance, if one does for want of anything to measure."""
        for q, name in enumerate(self.survey.qois):
            if aim[q] > tolerance[q] and estimate.error[q] > tolerance[q]:
                if q in estimate.chances and not self.pilot.unbounded[q]:
                    return (
                        f"{name}: the probability is below {RAREST:g}, too rare to be told to a "
                        "share of itself. Give an absolute `tol`, or a lower threshold"
                    )
                if np.isinf(aim[q]):
                    return (
                        f"{name}: all {self.pilot.sizes[self.pilot.fine]:,} fine samples are "
                        "equal, and what they may have missed cannot be bounded within the "
                        "tolerance. Give a looser `tol`"
                        + ("" if self.survey.dim else ", or a smaller `rarest`")
                    )
                return (
                    f"{name}: the mean, {estimate.mean[q]:.2g} +- {estimate.error[q]:.2g}, cannot "
                    "be told from zero, so no share of it can be reached. Give an absolute `tol`"
                )
        return ""

    def _top_up(self, counts: list[int]) -> Steps[Estimate]:
        hopeless = self.pilot.unbounded
        while True:
            yield self._wants(counts)
            estimate = self.estimate(counts)
            tolerance = estimate.tolerance(self.settings)
            aim = np.where(hopeless, np.inf, self.pilot.aim(estimate.mean, estimate.error))
            for q, chance in estimate.chances.items():
                most = chance.probability + 2 * chance.density * estimate.error[q]
                given_up = hopeless[q] or (most < RAREST and not self.settings.tol[q])
                aim[q] = np.inf if given_up and self.survey.random else tolerance[q]
            self.reason = self._obstacle
            if self.settings.target == "continuum" and (yield from self._refine(estimate, aim)):
                counts = self._rounded([*counts, self._first(self.tallies[-1].level)])
                self.goal = [*self.goal, counts[-1]]
                continue
            bias = self.bias + estimate.slack
            # Where the bias alone breaks the tolerance, the statistical error still gets its half.
            room = aim**2 / 2 if self.reason else aim**2 - np.minimum(bias, 0.95 * aim) ** 2
            if (estimate.error**2 <= room).all():
                self.goal = counts
                self.reason = self.reason or self._unmet(estimate, tolerance, aim)
                return estimate
            # Aiming half a percent low spares many tiny last rounds.
            goal = self._allocate(estimate, 0.995 * room)
            check_count(goal.sum(), tolerance, 1 + 3 * bool(estimate.chances))
            self.goal = np.ceil(goal).astype(int).tolist()
            growth = 2 if self.survey.population else 3 if estimate.chances else _GROWTH
            counts = self._rounded(np.minimum(self.goal, growth * estimate.counts))

    def _allocate(self, estimate: Estimate, room: np.ndarray) -> np.ndarray:
        """The allowance for unseen events falls with the samples, so the counts are iterated."""
        costs = np.array([tally.level.cost for tally in self.tallies])
        unseen = EVENTS * self.tallies[0].jumps ** 2
        counts = goal = 1.0 * estimate.counts
        seen = np.maximum(estimate.variances - unseen / counts[:, None], 0)
        for _ in range(30 if unseen.any() else 1):
            counts = np.sqrt(counts * goal)
            goal = allocate(
                (seen + unseen / counts[:, None]) / room, costs, estimate.counts, self.pilot.most
            )
        return goal
