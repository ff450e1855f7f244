import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import alsys_dask as al
from alsys_dask.problem.inputs import InputSpace, Points
from alsys_dask.problem.marginal import Marginal
from tests.support import assert_right, normals, problem_of, tail

LOGNORMAL_PAIR = {"p": al.lognormal(1, 1), "q": al.lognormal(1, 1)}


@given(
    family=st.sampled_from([al.normal, al.lognormal, al.gumbel, al.weibull]),
    mean=st.floats(1e-6, 1e12),
    cov=st.floats(0.005, 1.5),
)
def test_distributions_have_the_moments_asked_for(family, mean, cov):
    for distribution in (family(mean=mean, cov=cov), family(mean=mean, std=mean * cov)):
        assert distribution.mean() == pytest.approx(mean, rel=1e-6)
        assert distribution.std() == pytest.approx(mean * cov, rel=1e-5)


def test_cov_of_a_negative_mean_gives_a_positive_deviation():
    assert al.normal(mean=-50, cov=0.1).std() == 5


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: al.normal(1, -1), "std must be positive"),
        (lambda: al.normal(1), "exactly one"),
        (lambda: al.normal(1, 1, cov=1), "exactly one"),
        (lambda: al.normal(0, cov=0.1), "mean is 0"),
        (lambda: al.normal(float("nan"), 1), "finite"),
        (lambda: al.lognormal(-1, 1), "mean must be positive"),
        (lambda: al.uniform(2, 1), "below high"),
        (lambda: al.truncated(al.uniform(0, 1), 2, 3), "no probability"),
        (lambda: problem_of("x", inputs={"x": stats.norm(0, -1)}), "'x': impossible"),
        (lambda: problem_of("x", inputs={"x": stats.poisson(3)}), "'x': expected a frozen"),
        (lambda: problem_of("x", inputs={"x": stats.norm}), "'x': expected a frozen"),
        (lambda: problem_of("x", inputs={"x": 1.0}), "must be random"),
    ],
)
def test_impossible_inputs_are_refused(make, words):
    with pytest.raises((ValueError, TypeError), match=words):
        make()


@pytest.mark.parametrize(("low", "high"), [(-1, 2), (7, None), (None, -7)])
def test_truncation_agrees_with_scipy_even_far_in_a_tail(low, high):
    ours = pickle.loads(pickle.dumps(al.truncated(al.normal(0, 1), low, high)))
    theirs = stats.truncnorm(low or -np.inf, high or np.inf)
    q = np.array([1e-6, 0.3, 0.5, 0.99])
    np.testing.assert_allclose(ours.ppf(q), theirs.ppf(q), rtol=1e-8)
    np.testing.assert_allclose(ours.isf(q), theirs.isf(q), rtol=1e-8)
    np.testing.assert_allclose(ours.cdf(theirs.ppf(q)), q, rtol=1e-6)


@pytest.mark.parametrize(
    "distribution",
    [al.gumbel(100, 20), al.weibull(3, 1), stats.gamma(2), stats.lognorm(0.3, 5, 2), stats.t(5)],
)
def test_scores_map_to_the_right_quantiles_and_back(distribution):
    marginal, z = Marginal(distribution), np.linspace(-5.99, 6.5, 57)
    exact = np.where(z < 0, distribution.ppf(tail(-z)), distribution.isf(tail(z)))
    np.testing.assert_allclose(marginal.physical(z), exact, rtol=2e-4)
    np.testing.assert_allclose(marginal.score(marginal.physical(z)), z, atol=1e-6)


@pytest.mark.parametrize(
    ("kind", "measure"), [("pearson", stats.pearsonr), ("spearman", stats.spearmanr)]
)
def test_samples_have_the_correlation_asked_for(kind, measure):
    inputs = {"p": al.exponential(1), "q": al.uniform(0, 1)}
    space = InputSpace(inputs, {("q", "p"): -0.7}, kind)
    points = Points(space, np.random.default_rng(0).standard_normal((400_000, 2)))
    assert measure(points["p"], points["q"])[0] == pytest.approx(-0.7, abs=0.003)


@pytest.mark.parametrize(
    ("text", "inputs", "options", "truth"),
    [
        ("R - 5", {"R": al.lognormal(10, 2)}, {}, 3.357e-4),
        ("200 - S", {"S": al.gumbel(100, 20)}, {}, 9.207e-4),
        ("25 - p*q", LOGNORMAL_PAIR, {"correlation": {("p", "q"): 0.6}}, 5.160e-3),
        (
            "25 - p*q",
            LOGNORMAL_PAIR,
            {"correlation": {("p", "q"): 0.6}, "correlation_kind": "copula"},
            4.311e-3,
        ),
        ("3.9 - x", {"x": al.truncated(al.normal(0, 2), 0, 4)}, {}, stats.truncnorm(0, 2).sf(1.95)),
    ],
)
def test_inputs_give_the_right_probability(text, inputs, options, truth):
    assert_right(al.run(problem_of(text, inputs=inputs, **options), seed=0), truth)


def test_a_limit_state_keeps_its_own_inputs_under_correlation():
    result = al.run(problem_of("3 - x2", correlation={("x1", "x2"): 0.8}), seed=0)
    assert_right(result, tail(3))
    assert {tuple(run.point) for run in result.runs} == {("x2",)}


@pytest.mark.parametrize(
    ("inputs", "correlation", "words"),
    [
        (LOGNORMAL_PAIR, {("p", "q"): -0.8}, r"\('p', 'q'\).*from -0.5 to 1"),
        (normals(2), {("x1", "x2"): 1}, r"\('x1', 'x2'\).*strictly between"),
        (
            normals(4),
            {("x1", "x2"): 0.9, ("x2", "x3"): 0.9, ("x1", "x3"): -0.9},
            "x1, x2, x3 contradict",
        ),
        (normals(2), {("x1", "x2"): 0.1, ("x2", "x1"): 0.2}, "twice"),
        (normals(2), {("x1", "x22"): 0.1}, "Did you mean 'x2'"),
    ],
)
def test_impossible_correlations_are_refused(inputs, correlation, words):
    with pytest.raises(ValueError, match=words):
        problem_of(next(iter(inputs)), inputs=inputs, correlation=correlation)


def density(pdf, low, high):
    return type("Own", (stats.rv_continuous,), {"_pdf": lambda _, x: pdf(x)})(a=low, b=high)()


def test_a_density_whose_area_is_not_one_is_refused_with_that_area():
    with pytest.raises(ValueError, match=r"'x'.*area.*0\.97"):
        al.Problem({"x": density(lambda x: 0.97 * np.exp(-x), 0, 30)}, {"g": "8 - x"})


@pytest.mark.parametrize(
    ("own", "known"),
    [
        (density(lambda x: np.exp(-x), 0, np.inf), stats.expon()),
        (density(lambda x: math.exp(-abs(x)) / 2, -np.inf, np.inf), stats.laplace()),
    ],
)
def test_a_bare_density_has_the_right_tails(own, known):
    scores = np.array([1.0, 4, 7])
    expected = known.isf(tail(scores))
    np.testing.assert_allclose(Marginal(own).physical(scores), expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("margin", "truth"), [("x - 1e-5", 4.743e-3), ("x - 0.002 + 0.001*x1", 6.430e-2)]
)
def test_poor_tail_quantiles_from_scipy_do_no_harm(margin, truth):
    inputs = {"x": stats.beta(0.5, 2), "x1": al.normal(0, 1)}
    assert_right(al.run(problem_of(margin, inputs=inputs), seed=0), truth)
