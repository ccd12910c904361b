"""The controller without a cluster."""

import numpy as np

from mbmlmc_dask.media.random import uniforms
from mbmlmc_dask.mlmc.controller import Controller
from mbmlmc_dask.mlmc.distribution import Distribution
from mbmlmc_dask.mlmc.settings import Settings
from mbmlmc_dask.mlmc.summary import summary
from mbmlmc_dask.protocol import Batch, Offer, Survey


def control(problem, tol, ledger=None, rtol=0, **settings):
    survey = problem.survey()
    tolerances = (np.broadcast_to(t, len(survey.qois)).tolist() for t in (tol, rtol))
    controller = Controller(survey, Settings(*tolerances, **settings), ledger)
    controller.advance()
    while controller.wanted:
        for series, count in controller.wanted.items():
            if (have := controller.ledger.track(series).count) < count:
                batch = problem.evaluate(
                    series.models,
                    controller.settings.seed,
                    series.stream,
                    range(have, count),
                    series.indicators,
                )
                controller.receive(series, have, batch)
        controller.advance()
    return controller


def run(problem, tol, **settings):
    return summary(control(problem, tol, **settings))


def distribution(controller):
    def columns(series, count):
        values = controller.ledger.track(series).samples(count).values
        return {model.name: values[:, m, 0] for m, model in enumerate(series.models)}

    series = [tally.level.series for tally in controller.tallies]
    pilot = {model.name: controller.pilot.values(model)[:, 0] for model in controller.pilot.sizes}
    return Distribution(
        list(map(columns, series, controller.final.counts)), pilot, series[-1].models[-1].name
    )


class Formulas:
    """Models of rows of three uniform numbers, evaluated for a whole batch at once."""

    def __init__(self, models, costs, rarest=0.0):
        self.models, self.costs, self.rarest = models, costs, rarest

    def survey(self):
        *coarse, fine = (Offer(str(k), cost, cost) for k, cost in enumerate(self.costs))
        qois = np.size(self.models[0](np.full((1, 3), 0.5)))
        return Survey(["q", "r"][:qois], fine, coarse, coarse, rarest=self.rarest)

    def evaluate(self, models, seed, stream, samples, indicators=False):
        u = uniforms(seed, stream, samples.start, samples.stop, 3)
        values = [self.models[int(model.name)](u).reshape(len(u), -1) for model in models]
        return Batch(np.stack(values, axis=1), [], [])
