"""What a run estimates along the chain of its levels: probabilities, and variance shares."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .chain import Chain
from .estimate import Estimate
from .exceedance import assessed
from .pilot import Pilot
from .plan import Plan
from .shares import shares
from .widening import narrowed


def _chain(pilot: Pilot, plan: Plan, q: int, counts: np.ndarray) -> Chain:
    """Of the levels up to the fine model. Those beyond it only shift the QoI."""
    levels = []
    for level, count in zip(narrowed(plan, pilot.survey).levels, counts):
        values = pilot.ledger.track(level.series).samples(count).values[:, :, q]
        levels.append(dict(zip((model.name for model in level.series.models), values.T)))
    trials = {model.name: pilot.values(model)[:, q] for model in pilot.sizes}
    return Chain.of(levels, trials, list(levels[-1])[-1], bool(pilot.survey.thresholds))


def with_chances(pilot: Pilot, plan: Plan, estimate: Estimate, bias: np.ndarray) -> Estimate:
    """With the probability, and its variances, of each QoI that has a threshold."""
    survey, variances, chances = pilot.survey, estimate.variances.copy(), {}
    for name, threshold in survey.thresholds.items():
        chain = _chain(pilot, plan, q := survey.qois.index(name), estimate.counts)
        shift = sum(moments.mean[0, q] for moments in estimate.moments[len(chain.levels) :])
        # Beside another bias, there is no room for that of pairs which are not counted.
        room = (lambda _: 0.0) if bias[q] else partial(pilot.settings.of_chance, q)
        chances[q], variances[chain.levels, q] = assessed(chain, threshold - shift, room)
        variances[estimate.counts >= pilot.most, q] = 0  # every window of an image
    return replace(estimate, variances=variances, chances=chances)


def variance_shares(pilot: Pilot, plan: Plan, counts: np.ndarray) -> list[dict[str, Any] | None]:
    """For each QoI, if the case has inputs."""
    survey, found = pilot.survey, []
    for q in range(len(survey.qois) if survey.inputs else 0):
        chain = _chain(pilot, plan, q, counts)
        taken = (pilot.ledger.track(plan.levels[k].series).samples(counts[k]) for k in chain.levels)
        inputs = [batch.inputs for batch in taken if batch.inputs is not None]
        homogenized = survey.zones and survey.zones["unresolved"][q] > 0.3
        found.append(None if homogenized else shares(chain, inputs, survey.inputs, survey.scatters))
    return found
