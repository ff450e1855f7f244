"""Moving a mean keeps the law's kind, in every job that moves one."""

import numpy as np
import pytest
from scipy import stats

import alsys_dask as al
from alsys_dask.estimation.what_if import WhatIf

# Each law by its mean, a mean and another, and the value above which it fails.
KINDS = {
    "cut, by cov": (lambda m: al.truncated(al.normal(m, cov=0.1), low=0), 100, 110, 135),
    "cut in the tail": (lambda m: al.truncated(al.normal(m, 10), high=132), 100, 106, 126),
    "mirrored": (lambda m: al.lognormal(m, 20), -100, -85, -50),
    "mirrored and cut": (lambda m: al.truncated(al.lognormal(m, 20), high=-45), -100, -85, -50),
}


@pytest.mark.parametrize("kind", KINDS)
def test_curves_designs_sensitivities_and_guesses_agree_with_the_declared_law(kind):
    law, mean, other, limit = KINDS[kind]
    problem, truth = al.Problem({"S": law(mean)}, {"g": f"{limit} - S"}), law(other).sf(limit)
    assert al.curve(problem, "S.mean", [other], seed=0).pf[0] == pytest.approx(truth, rel=0.05)
    bounds = {"S.mean": (mean, other + 3)}
    design = al.optimize(problem, bounds, "-S", target=truth, seed=0).design["S.mean"]
    assert law(design).sf(limit) == pytest.approx(truth, rel=0.1)
    result = al.run(problem, seed=0)
    # A derivative by the mean holds the standard deviation, even if that was given as a cov.
    held = law if "cov" not in kind else lambda m: al.truncated(al.normal(m, 0.1 * mean), low=0)
    slope = (held(mean + 0.01).sf(limit) - held(mean - 0.01).sf(limit)) / 0.02
    assert result.sensitivity().d_mean["S"] == pytest.approx(slope, rel=0.08)
    guess = WhatIf(result._state.fitter, "system").at("S.mean", other)
    assert guess.probability.pf == pytest.approx(truth, rel=0.1)


def test_a_mixture_is_moved_without_finding_its_quantiles_again(monkeypatch):
    law = stats.Mixture([stats.Normal(mu=0), stats.Normal(mu=2)], weights=[0.7, 0.3])
    result = al.run(al.Problem({"S": law}, {"g": "5 - S"}), seed=0)
    monkeypatch.setattr(stats.Mixture, "icdf", None)
    found = result.sensitivity()
    assert found.d_mean["S"] == pytest.approx(law.pdf(5), rel=0.08)
    assert found.d_std["S"] == pytest.approx(law.pdf(5) * 4.4 / np.sqrt(1.84), rel=0.08)
