"""What a study makes of a budget that is too small to converge."""

import numpy as np
from scipy import stats

import alsys_dask as al
from benchmarks import affordable, honesty
from benchmarks.generated.kinds import KINDS
from benchmarks.generated.problems import numbers
from benchmarks.problems import rounded
from tests.support import as_solvers_print, assert_near, normals, problem_of, tail


def test_intervals_hold_and_are_of_use():
    kinds = ("smooth", "ripple", "resonance")
    chosen = [n for n in numbers("tuning", 27) if KINDS[n % len(KINDS)] in kinds]
    runs = [affordable.in_batches(number, seed=0) for number in chosen]
    assert sum(map(honesty.holds, runs)) >= stats.binom.ppf(1e-3, len(runs), 0.9)
    plain = [run["interval"] for run in runs if not (run["converged"] or run["is_contradicted"])]
    assert np.median([high / low for low, high in plain]) < 2


def test_what_has_not_been_searched_for_is_said_in_words():
    result = al.run(as_solvers_print("3.5 - (x1 + x2 + x3 + x4) / 2", inputs=4), seed=0, budget=14)
    assert not result.converged
    assert f"a chance of {result.search_power:.0%} of meeting" in result.reason
    assert result.interval[1] < 10 * tail(3.5)
    assert_near(result, tail(3.5))


def test_a_failure_that_could_not_be_followed_is_named_and_allowed_for():
    def margin(**x):
        main = 4 - sum(x[f"x{i}"] for i in range(2, 11)) / 3
        return rounded(main * (2 + np.tanh(x["x2"] / 3)) - 200 * max(x["x1"] - 3.6, 0))

    result = al.run(problem_of(margin, inputs=10), seed=0, budget=50)
    assert not result.converged
    assert "far nearer failure than the surrogates predict" in result.reason
    # The second mechanism fails from about x1 = 3.64, and so holds four times the first one's Pf.
    assert result.interval[0] < tail(4) + tail(3.64) < result.interval[1]


def test_a_curve_shares_a_small_budget_among_its_values():
    inputs = normals(6) | {"t": 3.0}
    problem = as_solvers_print(
        "x1 * 0 + t - (x1 + x2 + x3 + x4 + x5 + x6) / sqrt(6)", inputs=inputs
    )
    found = al.curve(problem, "t", [2.0, 3.0, 4.0], seed=0, budget=36, tolerance=0.02)
    turns = [run.notes["variant"][0] for run in found.runs if "variant" in run.notes]
    assert min(map(turns.count, (2.0, 3.0, 4.0))) >= len(turns) / 6
    assert np.all(np.abs(np.log(found.pf / tail([2.0, 3.0, 4.0]))) < np.log(1.3))
