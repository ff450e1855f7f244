import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import alsys_dask as al
from alsys_dask.estimation.first_order import Tangent, linear_system
from benchmarks import next_problems as known
from tests.support import as_solvers_print, problem_of, tail, total


def test_beta_alpha_and_sorm_of_correlated_inputs_are_the_published_ones(tmp_path):
    found = al.form(known.correlated(), seed=1, store=tmp_path)
    assert (found.converged, found.doubts) == (True, ())
    assert found.beta == pytest.approx(1.77277, abs=0.01)
    assert list(found.alpha.values()) == pytest.approx([0.7230, 0.2717, -0.6351], abs=0.02)
    assert found.pf_sorm == pytest.approx(3.2813e-2, rel=0.05)
    assert found.limit_states["g"].design_point == found.design_point
    assert total(found) < 25
    assert al.form(known.correlated(), store=tmp_path) == found


def test_partial_factors_are_above_one_for_loads_of_either_sign_and_for_resistances():
    inputs = {"R": al.normal(5, 0.8), "S": al.normal(-2, 0.6)}
    found = al.form(al.Problem(inputs, {"g": "R + S"}), seed=0)
    expected = {"R": 4 / (5 - 3 * 0.64), "S": (2 + 3 * 0.36) / 2.5}
    assert found.partial_factors({"R": 4, "S": -2.5}) == pytest.approx(expected, rel=1e-3)
    with pytest.raises(ValueError, match="unknown name 'r'"):
        found.partial_factors({"r": 4})


def test_a_second_design_point_is_not_passed_over():
    found = al.form(known.parabola(), seed=1)
    assert found.beta == pytest.approx(2.9057, abs=0.01)
    assert not found.converged
    assert "second design point, at a beta of 3.09" in found.reason


def test_a_system_has_its_own_answer_and_each_limit_state_too():
    found = al.form(known.four_branch(), seed=1, batch=3)
    assert [g.beta for g in found.limit_states.values()] == pytest.approx(
        [3, 3, 3.5, 3.5], abs=0.01
    )
    assert (found.pf, found.pf_sorm) == pytest.approx((3.1638e-3, 2.2855e-3), rel=0.01)
    assert "not to be trusted" in found.reason


@settings(max_examples=8)
@given(st.floats(0.5, 3), st.floats(0.5, 3), st.floats(-0.3, 0.9))
def test_two_half_spaces_have_the_bivariate_normal_probability(a, b, rho):
    alphas = np.array([[1, 0, 0], [rho, 0, math.sqrt(1 - rho**2)]])
    tangents = {"a": Tangent(a, alphas[0]), "b": Tangent(b, alphas[1])}
    x = np.linspace(a, a + 7, 4000)
    both = np.trapezoid(stats.norm.pdf(x) * tail((b - rho * x) / alphas[1, 2]), x)
    assert linear_system(al.parallel("a", "b"), tangents)[0] == pytest.approx(both, rel=0.03)
    either = linear_system(al.series("a", "b"), tangents)[0]
    assert either == pytest.approx(tail(a) + tail(b) - both, rel=0.005)


def test_a_median_that_fails_has_a_negative_beta():
    found = al.form(as_solvers_print("-1 - x1"), seed=0)
    assert (found.beta, found.alpha["x1"]) == pytest.approx((-1, 1), abs=0.01)
    assert found.pf == pytest.approx(tail(-1), rel=0.01)


@pytest.mark.parametrize("on_error", ["unknown", "failure"])
def test_runs_that_diverge_past_failure_are_survived(on_error):
    def margin(x1, x2):
        g = 3 - (x1 + x2) / math.sqrt(2) + 0.05 * (x1 - x2) ** 2
        return float(f"{math.expm1(g / 3):.6g}") if g > -0.4 and x1 > -3 else math.nan

    found = al.form(problem_of(margin), seed=0, on_error=on_error)
    assert found.beta == pytest.approx(3, abs=0.01)


def test_a_jump_or_a_spent_budget_is_not_called_converged():
    assert not al.form(
        problem_of(lambda x1, x2: 1 + x2**2 / 9 - 3 * (x1 > 2)), seed=0, budget=25
    ).converged
    early = al.form(known.beam(), budget=2)
    assert (early.converged, math.isnan(early.beta)) == (False, True)


def test_what_form_is_not_defined_for_is_refused():
    with pytest.raises(ValueError, match="'x1' is discrete"):
        al.form(problem_of("3 - x1 - x2", inputs={"x1": stats.poisson(1), "x2": al.normal(0, 1)}))


def test_regions_have_an_alpha_and_a_ring_is_one_region(tmp_path):
    al.run(known.four_branch(), seed=0, store=tmp_path)
    regions = al.load(tmp_path).explain().design_points
    directions = sorted(tuple(np.round(np.array([*r.alpha.values()]) * 2**0.5, 1)) for r in regions)
    assert directions == [(-1, -1), (-1, 1), (1, -1), (1, 1)]
    ring = al.run(problem_of("9 - x1**2 - x2**2", costs={"a": 0}), seed=0).explain()
    assert [(round(r.beta, 2), round(r.share, 2)) for r in ring.design_points] == [(3, 1)]


@pytest.mark.parametrize("order", [("c", "phi", "q"), ("phi", "c", "q")])
def test_a_partial_factor_does_not_depend_on_the_order_of_correlated_inputs(order):
    laws = {"c": al.lognormal(20, cov=0.15), "phi": al.normal(30, 3), "q": al.gumbel(100, 10)}
    problem = al.Problem(
        {name: laws[name] for name in order},
        {"g": "2 * c + 300 * tan(radians(phi)) - q"},
        correlation={("c", "phi"): -0.5},
    )
    assert al.form(problem, seed=0).partial_factors({"c": 15.5})["c"] == pytest.approx(0.739, 0.005)


def test_a_partial_factor_comes_from_a_mode_in_which_its_input_plays_a_part():
    inputs = {"fy": al.normal(10, 1), "E": al.normal(10, 1)}
    found = al.form(al.Problem(inputs, {"sag": "E - 7", "yielding": "fy - 6"}), seed=0)
    assert found.partial_factors({"fy": 9, "E": 9}) == pytest.approx({"fy": 1.5, "E": 9 / 7}, 1e-3)
