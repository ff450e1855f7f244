import numpy as np
import pytest
from scipy import stats

import alsys_dask as al
from benchmarks import next_problems as known
from tests.support import assert_near, assert_right, normals, problem_of, tail, total

# Given a reading of 1 with an error of 0.5, x1 is normal with a mean of 0.8 and a variance of 0.2.
READ = al.measured("x1", 1.0, std=0.5)


def test_a_proof_load_lowers_pf_from_the_same_runs_and_is_stored(tmp_path):
    before = al.run(known.section(), seed=1, store=tmp_path)
    result = al.run(known.section(observations=[al.observed("capacity - 300")]), store=tmp_path)
    assert_right(result, 2.366e-5)
    assert result.runs[: total(before)] == before.runs
    assert "initial" not in {run.purpose for run in result.runs[total(before) :]}
    stored = al.load(tmp_path)
    assert stored.evidence.pf == pytest.approx(0.4701, rel=0.02)
    assert list(stored.events) == ["system"]
    assert stored.explain().limit_states["g"].pf == pytest.approx(2.366e-5, rel=0.05)


@pytest.mark.parametrize("method", ["auto", "monte-carlo", "subset"])
def test_a_measured_input_has_its_posterior_law(method):
    problem = problem_of(lambda x1, x2: 2 - x1 - x2, observations=[READ])
    result = al.run(problem, method=method, seed=0)
    assert_right(result, tail(1.2 / 1.2**0.5))
    if method == "auto":
        why = result.explain()
        assert list(why.importance) == list(why.design_points[0].point) == ["x1", "x2"]
        assert (list(why.shares), why.design_points[0].limit_states) == (["a"], ("a",))


def test_a_function_an_entry_and_a_comparison_can_be_observed():
    model = al.Simulator(lambda x1, x2: [x1, x2], "y")
    seen = [al.observed("y[0] < 2.5"), al.measured(lambda y: 2 * y[1], 2.0, 1.0)]
    problem = problem_of("2 - max(y)", simulators={"model": model}, observations=seen)
    safe = stats.norm.cdf(2) / stats.norm.cdf(2.5) * stats.norm.cdf(2, 0.8, 0.2**0.5)
    assert_right(al.run(problem, seed=0), 1 - safe)
    with pytest.raises(ValueError, match="must be one number"):
        al.run(problem_of("2 - y", simulators={"model": model}, observations=[al.observed("y")]))


def test_a_certificate_and_a_bound_are_conditional_too():
    problem = problem_of("3 - x1", observations=[al.observed("x1 - 2")])
    truth = tail(3) / tail(2)
    assert al.certify(problem, 0.01, seed=0).verdict == "unsafe"
    # The bound is the largest of 22 estimates, each with a scatter of sqrt(6.6 / walks). At 200
    # walks a right one is 1.45 times the truth; at 1,000, 1.5 times is five deviations off.
    assert truth <= al.upper_bound(al.run(problem, seed=0), walks=1000).value <= 1.5 * truth


@pytest.mark.parametrize("seen", [al.observed("x2 - 4"), al.measured("x2", 5, std=0.1)])
def test_what_the_model_finds_almost_impossible_is_reported(seen):
    problem = problem_of("1 - x1", costs={"a": 0}, observations=[seen])
    with pytest.warns(UserWarning, match="almost impossible"):
        result = al.run(problem, seed=0, tolerance=0.2)
    assert "almost impossible" in result.reason
    assert_near(result, tail(1))


def test_observations_that_contradict_each_other_give_no_number():
    seen = [al.observed("x2 - 1"), al.observed("-x2")]
    with pytest.warns(UserWarning, match="almost impossible"):
        result = al.run(problem_of("1 - x1", costs={"a": 0}, observations=seen), seed=0)
    assert (result.converged, np.isnan(result.pf)) == (False, True)


def test_bad_observations_are_refused():
    with pytest.raises(ValueError, match="Observation 1: unknown name 'x3'"):
        problem_of("1 - x1", observations=[al.observed("x3")])
    with pytest.raises(ValueError, match="std must be positive"):
        al.measured("x1", 1, std=0)
    with pytest.raises(TypeError, match=r"list of al\.observed"):
        problem_of("1 - x1", observations=["x1"])
    for method in ("ak-mcs", "parisi", "moran"):
        with pytest.raises(ValueError, match="takes no observations"):
            al.run(problem_of("1 - x1", observations=[READ]), method=method)
    with pytest.raises(ValueError, match="'<reading 1>' is kept for observations"):
        problem_of("1 - x1", inputs=normals(1) | {"<reading 1>": al.normal(0, 1)})


def posterior_tail(slopes, values, std, along, limit):
    """P(along @ x > limit) for standard normal x, given readings of slopes @ x."""
    covariance = np.linalg.inv(np.eye(len(along)) + slopes.T @ slopes / std**2)
    mean = covariance @ slopes.T @ values / std**2
    return tail((limit - along @ mean) / np.sqrt(along @ covariance @ along))


@pytest.mark.parametrize("quantity", ["x1", "y", "x1 + {age} * x2"])
def test_many_readings_give_the_closed_form(quantity):
    ages = np.linspace(0, 1, 100) * ("age" in quantity)
    slopes = np.column_stack([np.ones(100), ages, np.zeros(100)])
    values = slopes @ [0.5, 0.3, 0] + np.random.default_rng(1).standard_normal(100)
    seen = [al.measured(quantity.format(age=a), y, 1) for a, y in zip(ages, values, strict=True)]
    model = {"m": al.Simulator(lambda x1: x1, ["y"])}
    problem = problem_of("4 - y - x2 - x3", inputs=3, simulators=model, observations=seen)
    result = al.run(problem, seed=0, tolerance=0.1)
    assert result.converged and "impossible" not in result.reason
    assert result.pf == pytest.approx(posterior_tail(slopes, values, 1, np.ones(3), 4), rel=0.1)


@pytest.mark.parametrize("quantity", ["x1", "x1 + {age} * x2"])
def test_readings_that_scatter_far_more_than_their_std_are_reported(quantity):
    seen = [al.measured(quantity.format(age=age), (-1) ** age, 0.1) for age in range(12)]
    with pytest.warns(UserWarning, match="disagree by .* times their std"):
        problem_of("3 - x1", observations=seen)


def test_readings_of_too_many_outputs_give_no_number_and_say_why():
    model = {"m": al.Simulator(lambda x1: np.full(22, x1), "y")}
    seen = [al.measured(f"y[{i}]", 2 * (-1) ** i, 1) for i in range(22)]
    with pytest.warns(UserWarning, match="give a few combinations"):
        result = al.run(
            problem_of("2 - y[0]", simulators=model, observations=seen), seed=0, budget=4
        )
    assert (result.converged, np.isnan(result.pf)) == (False, True)
