"""The bundled bracket with spherical pores: to 1%, and to 2% of its standard deviation.

Plain Monte Carlo is predicted from measured samples.
"""

from common import header, mb, measured_run, only, row, sample_seconds

from mbmlmc_dask.models.problem import CaseProblem


def main():
    problem = CaseProblem(case := mb.load_case("bracket"))
    sample = sample_seconds(problem, problem.survey().fine.model, 3)
    header("tolerance", "mean", "deviation", "`auto`, core-s", "`mc` / `auto`", "levels (samples)")
    tolerances = {"tol": None, "rtol": 0.01}
    for _ in range(2):
        result, seconds = measured_run(case, **tolerances)
        q, deviation = only(result), result.std().value
        plain = sample * (deviation / q["tolerance"]) ** 2
        levels = ", ".join(f"{level['model']} ({level['samples']:,})" for level in result.levels)
        row(q["tolerance"], f"{q['mean']:.4g}", deviation, seconds, plain / seconds, levels)
        tolerances = {"tol": 0.02 * deviation}


if __name__ == "__main__":
    main()
