"""Predicted against measured seconds of a sample, for every model that the bundled cases offer."""

from common import header, mb, row, sample_seconds

from mbmlmc_dask.models.problem import CaseProblem
from mbmlmc_dask.protocol import Model


def main():
    header("case", "model", "predicted, ms", "measured, ms", "ratio")
    for name in ("heat", "lshape", "specimen", "packing", "image"):
        problem = CaseProblem(mb.load_case(name))
        survey = problem.survey()
        partly = Model("partly resolved", tuple(range(survey.blocks // 8)))
        for model in [
            *(o.model for o in [*survey.cheap, *survey.coarse[-2:]]),
            partly,
            survey.fine.model,
        ]:
            predicted = problem.evaluate([model], 0, "warm", range(1)).seconds[0] + survey.overhead
            count = max(1, int(0.5 / predicted))
            cheap = any(
                kind in model.name for kind in ("linear", "condensed", "graded", "first-order")
            )
            measured = sample_seconds(problem, model, -(-count // 16) * 16 if cheap else count)
            row(name, model.name, 1e3 * predicted, 1e3 * measured, measured / predicted)


if __name__ == "__main__":
    main()
