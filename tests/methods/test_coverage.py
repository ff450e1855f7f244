"""The intervals' 95%, over many studies, and the generator of problems that measures it."""

import numpy as np
import pytest
from scipy import stats

import alsys_dask as al
from benchmarks.generated.kinds import KINDS
from benchmarks.generated.problems import Generated, numbers
from tests.support import as_solvers_print, tail


def test_about_nineteen_intervals_in_twenty_hold():
    errors, held = [], 0
    for seed, beta in enumerate(np.linspace(2.5, 5, 30)):
        angle = 0.7 * seed
        plane = f"{beta} - x1 * {np.cos(angle)} - x2 * {np.sin(angle)}"
        result = al.run(as_solvers_print(plane), seed=seed)
        assert result.converged
        held += result.interval[0] <= tail(beta) <= result.interval[1]
        errors.append(result.pf / tail(beta) - 1)
    assert held >= stats.binom.ppf(1e-3, len(errors), 0.95)
    assert abs(np.mean(errors)) < 0.015


def test_the_halves_share_no_problem_and_have_every_kind_alike():
    tuning, reporting = numbers("tuning", 90), numbers("reporting", 90)
    assert not set(tuning) & set(reporting)
    assert np.bincount(np.mod(reporting, len(KINDS))).tolist() == [10] * len(KINDS)


@pytest.mark.parametrize("number", [21, 39])
def test_a_generated_problems_reference_agrees_with_wide_sampling(number):
    made = Generated(number)
    pf, cov = made.reference
    u = 2.5 * np.random.default_rng(0).standard_normal((400_000, made.dimension + 1))
    weights = np.prod(stats.norm.pdf(u) / stats.norm.pdf(u, scale=2.5), axis=1)
    terms = weights * (made._demand(u) >= made.threshold)
    assert stats.sem(terms) < 0.05 * pf
    assert terms.mean() == pytest.approx(pf, abs=4 * np.hypot(stats.sem(terms), cov * pf))
