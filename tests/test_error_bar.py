"""Intervals, tails, the mesh error, and warnings."""

import numpy as np
import pytest
import scipy.stats
from cases import HEAT, plate, qois, uniform
from scipy.special import ndtri
from serial import Formulas, control, distribution, run

import mbmlmc_dask as mb
from mbmlmc_dask.fem.problem import FemProblem
from mbmlmc_dask.mlmc.summary import summary


def normal(u):
    return ndtri(u[:, 0])


def noisy(model, size):
    return lambda u: 0.3 + 0.9 * model(u) + size * ndtri(u[:, 1])


class Jumping:
    """A standard normal variable, plus 4 with probability 0.02."""

    def cdf(self, x):
        return 0.98 * scipy.stats.norm.cdf(x) + 0.02 * scipy.stats.norm.cdf(x - 4)

    def ppf(self, p):
        return scipy.optimize.brentq(lambda x: self.cdf(x) - p, -9, 9)

    def mean(self):
        return 0.08

    def std(self):
        return np.sqrt(1 + 16 * 0.02 * 0.98)


def skewed(u):
    return np.exp(0.5 * normal(u))


KNOWN = {
    "normal": ([noisy(normal, 0.15), normal], scipy.stats.norm(), 0.02),
    "skewed": ([noisy(skewed, 0.05), skewed], scipy.stats.lognorm(0.5), 0.01),
    "rare": ([noisy(normal, 0.02), lambda u: normal(u) + 4 * (u[:, 2] < 0.02)], Jumping(), 0.02),
}


@pytest.mark.parametrize("name", KNOWN)
def test_intervals_cover_in_90_percent_of_300_seeds(name):
    models, law, tol = KNOWN[name]
    covered, warned, x = [], [], law.ppf(0.8)
    # Only the rare case gets the guard that an Ensemble has by default; the others do without.
    problem = Formulas(models, [0.02, 1], mb.Ensemble(models).rarest * (name == "rare"))
    for seed in range(300):
        controller = control(problem, tol, seed=seed)
        result, found = summary(controller), distribution(controller)
        intervals = [result["qoi"]["q"]["mean_interval"]]
        intervals += [(i.low, i.high) for i in (found.std(), found.quantile(0.9), found.above(x))]
        covered.append(
            [
                low <= true <= high
                for (low, high), true in zip(intervals, (law.mean(), law.std(), law.ppf(0.9), 0.2))
            ]
        )
        warned.append(bool(result["warnings"]))
    if name != "rare":
        assert np.mean(warned) < 0.02
    assert ((np.array(covered) | np.array(warned)[:, None]).mean(axis=0) >= 0.9).all()


@pytest.mark.parametrize("method", ["auto", "paper", "mc"])
def test_the_distribution_function_is_one_and_refuses_far_tails(method):
    models, law, tol = KNOWN["skewed"]
    found = distribution(control(Formulas(models, [0.02, 1]), tol, method=method))
    x = np.linspace(-3, 30, 5000)
    F, low, high = found.cdf(x)
    assert (np.diff(F) >= 0).all()
    assert (F[0], F[-1]) == (0, 1)
    assert ((low >= 0) & (low <= F) & (high >= F) & (high <= 1)).all()
    assert abs(F - law.cdf(x)).max() < 0.035
    with pytest.raises(mb.InputError, match=r"cannot support the 0.99999 quantile: about 0 of"):
        found.quantile(0.99999)
    with pytest.raises(mb.InputError, match="cannot support the probability above 25"):
        found.above(25)


def kinds(result):
    return {warning["kind"] for warning in result["warnings"]}


def test_warns_of_high_kurtosis():
    problem = Formulas([lambda u: normal(u) + 30 * (u[:, 2] < 0.003)], [1])
    assert "kurtosis" in kinds(run(problem, 0.03))


def test_warns_of_a_model_with_hidden_state():
    state = {}
    models = [
        lambda x: x + state.pop("left over", 0),
        lambda x: x + 0 * state.setdefault("left over", 1),
    ]
    problem = mb.Ensemble(models, lambda rng: rng.normal(), [1e-3, 1])
    assert "telescoping" in kinds(run(problem, 0.02, method="paper", levels=2))


def test_warns_of_a_pilot_that_missed_the_variance():
    problem = Formulas([noisy(normal, 0.05), lambda u: normal(u) + 6 * (u[:, 2] < 0.02)], [0.01, 1])
    assert "pilot_variance" in kinds(run(problem, 0.004, pilot=8))


def test_warns_of_an_uncertain_bias():
    problem = Formulas([lambda u: normal(u) + 0.05 * (u[:, 2] < 0.2), normal], [0.001, 1])
    results = [
        run(problem, 0.02, method="paper", pilot=4, levels=1, seed=seed) for seed in range(8)
    ]
    biased = [result for result in results if result["qoi"]["q"]["model_bias"] > 0]
    assert biased and all("bias" in kinds(result) for result in biased)


def test_warns_of_samples_that_never_differ():
    assert kinds(run(Formulas([normal, normal], [0.01, 1]), 0.02)) == {"no_difference"}
    assert kinds(run(Formulas([lambda u: 1.0 * (u[:, 0] < 1e-6)], [1]), 0.02)) == {"no_variation"}


ODD = np.arange(1, 400, 2.0)
SQUARE_MEAN = (64 / (np.pi**6 * np.outer(ODD, ODD) ** 2 * np.add.outer(ODD**2, ODD**2))).sum()


def square():
    return FemProblem(
        uniform(
            domain={"rectangles": [[0, 0, 1, 1]]},
            physics=HEAT | {"source": 1},
            boundary=[{"on": {}, "value": 0}],
            qoi=qois(q=("u", "over", {})),
            mesh={"fine": 0.0625},
        )
    )


def test_the_mesh_error_is_reported_and_warned_of_when_it_matters():
    result = run(square(), 1e-5)
    q = result["qoi"]["q"]
    assert 0.5 < q["discretization_error"] / abs(q["mean"] - SQUARE_MEAN) < 2
    assert kinds(result) == {"discretization"}
    assert "--target continuum" in result["warnings"][0]["message"]
    assert not run(square(), 1e-2)["warnings"]


def test_the_continuum_target_covers_the_mesh():
    result = run(square(), 2e-5, target="continuum")
    assert result["converged"] and len(result["levels"]) > 2
    assert abs(result["qoi"]["q"]["mean"] - SQUARE_MEAN) < 2e-5


def test_the_continuum_target_stops_short_when_memory_ends():
    result = run(square(), 1e-7, target="continuum", memory=4.05e8)
    assert result["phase"] == "stopped" and "does not fit" in result["reason"]


def test_the_continuum_target_on_a_random_case():
    coarse, fine = (
        run(FemProblem(plate(mesh={"fine": h})), 6e-4, target="continuum")["qoi"]["q"]
        for h in (0.06, 0.015)
    )
    assert coarse["mean"] == pytest.approx(fine["mean"], abs=3 * 6e-4 * np.sqrt(2))
    assert np.hypot(coarse["statistical_error"], coarse["discretization_error"]) <= 6e-4
