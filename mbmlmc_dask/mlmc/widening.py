"""Levels beyond the fine model, on ever more of the material, until what is left is small."""

from dataclasses import replace

import numpy as np

from ..protocol import Series, Survey
from .allocation import LEAST
from .ledger import Steps
from .pilot import Pilot
from .plan import Level, Plan, difference

_SHARE = 0.6  # of the tolerance, that the bias should not exceed


def _rungs(survey: Survey) -> list[tuple[Series, np.ndarray]]:
    models = [offer.model for offer in survey.wider]
    return [difference(models[k : k + 2], len(survey.qois)) for k in range(0, len(models), 2)]


def narrowed(plan: Plan, survey: Survey) -> Plan:
    """Without the levels that `widened` adds."""
    if not survey.wider:
        return plan
    added = [series for series, _ in _rungs(survey)]
    levels = [level for level in plan.levels if level.series not in added]
    return replace(plan, levels=levels, bias=0 * plan.bias, bias_error=0 * plan.bias)


def widened(plan: Plan, pilot: Pilot) -> Steps[tuple[Plan, str]]:
    """The plan with its bias, and why that is not within the tolerance if it is not."""
    survey, tolerance, rungs = pilot.survey, pilot.tolerance, _rungs(pilot.survey)
    levels = list(plan.levels)
    for k, (series, weights) in enumerate(rungs):
        pair, count = survey.wider[2 * k : 2 * k + 2], LEAST // 2
        while True:
            yield {series: count}
            d = (pilot.ledger.track(series).samples(count).values * weights).sum(axis=1)
            mean, error = survey.rest * abs(d.mean(0)), survey.rest * d.std(0, ddof=1) / count**0.5
            bias, aim = np.hypot(mean, error), _SHARE * tolerance
            unsure = (bias > aim) & (error > aim / 2)
            if not unsure.any() or (mean - 3 * error > aim).any():
                break
            count *= 2
        if k:
            cost = sum(o.dofs if pilot.settings.method == "paper" else o.seconds for o in pair)
            levels.append(Level(series, weights, cost, d.var(axis=0, ddof=1), least=count))
        fits = k + 1 < len(rungs) and survey.wider[2 * k + 3].memory <= pilot.settings.memory
        if (bias <= aim).all() or not fits:
            plan = replace(plan, levels=levels, bias=plan.bias + bias)
            if (plan.bias <= 0.95 * tolerance).all():
                return plan, ""
            q = int((plan.bias / tolerance).argmax())
            end = "is beyond the limits, or the image"
            if k + 1 < len(rungs):
                end = f"does not fit in the {pilot.settings.memory / 1e9:.1f} GB of a worker"
            return plan, (
                f"{survey.qois[q]}: the finite cell leaves a bias of about {plan.bias[q]:.2g}, and "
                f"a larger one {end}"
            )
    return plan, ""
