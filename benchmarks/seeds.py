"""How often the 95% interval of `auto` covers the mean, over 200 seeds of three small cases."""

from dataclasses import replace

import numpy as np
from common import header, row
from small_cases import POROUS, case, field, image, packing, run

from mbmlmc_dask.models.problem import CaseProblem

SEEDS = 200


class Prepared(CaseProblem):
    """Set up once for all seeds, so the models count as free to make; and without other meshes."""

    def __init__(self, case):
        super().__init__(case)
        found = super().survey()
        cheap = [replace(offer, setup=0) for offer in found.cheap]
        self._survey = replace(found, cheap=cheap, finer=[], coarser=[], blocks=0)

    def survey(self):
        return self._survey


def main():
    header(
        "case", "tolerance / deviation", "covered", "root mean square error / tolerance", "levels"
    )
    for name, made, share in [
        ("packing", case(packing(0.2), 5, local=True, size=0.04), 0.1),
        ("field", case(field(0.025), 5, local=True, size=0.025), 0.05),
        ("image", case(image(POROUS, 0.025), 0.1, local=False, size=0.025), 0.05),
    ]:
        problem = Prepared(made)
        values = problem.evaluate([problem.survey().fine.model], 0, "scatter", range(100)).values
        tol = share * values.std()
        truth = run(problem, tol / 6, seed=SEEDS)["qoi"]["q"]["mean"]
        results = [run(problem, tol, seed=seed) for seed in range(SEEDS)]
        found = [result["qoi"]["q"] for result in results]
        covered = np.mean([q["mean_interval"][0] < truth < q["mean_interval"][1] for q in found])
        error = np.sqrt(np.mean([(q["mean"] - truth) ** 2 for q in found]))
        levels = np.mean([len(result["levels"]) for result in results])
        row(name, share, f"{covered:.1%}", error / tol, levels)


if __name__ == "__main__":
    main()
