import numpy as np
import pandas as pd
import pytest
from scipy import stats

import alsys_dask as al
from alsys_dask.results import Probability
from benchmarks import next_problems as known
from benchmarks import problems
from tests.support import assert_near, normals, problem_of, tail, total


def assert_holds(found, truth):
    assert found.converged, found.reason
    for pf, interval, exact in zip(found.pf, found.interval, truth, strict=True):
        assert_near(Probability(pf, interval), exact)
    assert np.all(np.abs(found.interval / found.pf[:, None] - 1) <= 0.05)


def test_a_curve_against_time_holds_its_references_and_resumes(tmp_path):
    make, name, values, truth = known.CURVES["corrosion"]
    problem = make()
    early = al.curve(problem, name, values, seed=1, store=tmp_path, budget=12)
    assert not early.converged
    assert "budget" in early.reason
    assert_holds(found := al.curve(problem, name, values, store=tmp_path), truth)
    assert total(found) == problems.calls_made(problem) < 200
    stored = al.load(tmp_path)
    assert [p.pf for p in stored.events.values()] == found.pf.tolist()
    assert {run.point["t"] for run in stored.runs} <= set(values)


def test_runs_at_one_value_say_nothing_of_how_the_constant_acts(tmp_path):
    problem = problem_of(lambda x1, c: 3 - x1 - (c - 1) ** 2, inputs=normals(1) | {"c": 1.0})
    al.run(problem, seed=0, store=tmp_path)
    assert_holds(al.curve(problem, "c", [2, 1, 0.5], store=tmp_path), tail([2, 3, 2.75]))


def test_a_table_without_the_constant_serves_a_threshold():
    x = np.linspace(-5, 5, 12)
    inputs, model = normals(1) | {"limit": 3}, al.Simulator(lambda x1: 2 * x1, ["y"])
    problem = problem_of("limit - y", inputs=inputs, simulators={"model": model})
    found = al.curve(problem, "limit", [4, 6, 4], data=pd.DataFrame({"x1": x, "y": 2 * x}), seed=0)
    assert_holds(found, tail([2, 3, 2]))
    assert not {"initial", "refine"} & {run.purpose for run in found.runs}


def test_a_law_may_depend_on_the_constant_and_a_count_stays_whole():
    def margin(load, years):
        assert type(years) is int
        return 150 - load

    law = al.given(lambda years: stats.gumbel_r(50 + 8 * np.log(years), 8))
    problem = problem_of(margin, inputs={"load": law, "years": 1})
    found = al.curve(problem, "years", np.array([1, 50]), seed=0, on_error="raise")
    assert_holds(found, 1 - stats.gumbel_r(50, 8).cdf(150) ** np.array([1, 50]))


@pytest.mark.parametrize(
    ("spread", "stds"), [({"cov": 0.2}, [0.4, 0.6]), ({"std": 0.4}, [0.4, 0.4])]
)
def test_a_mean_moves_with_the_spread_that_was_stated(spread, stds):
    problem = problem_of("5 - S", inputs={"S": al.lognormal(2, **spread)}, costs={"a": 0})
    truth = [al.lognormal(mean, std).sf(5) for mean, std in zip([2, 3], stds, strict=True)]
    assert_holds(al.curve(problem, "S.mean", [2, 3], seed=0), truth)


@pytest.mark.parametrize(
    ("name", "values", "words"),
    [
        ("limt", [1], "Did you mean 'limit'"),
        ("x1", [1], 'write "x1.mean"'),
        ("spare", [1, 2], "no simulator or limit state depends on 'spare'"),
        ("limit", [], "list of numbers"),
        ("limit", [1, np.nan], "finite number"),
        ("n.mean", [1], "discrete or conditional"),
    ],
)
def test_a_curve_that_makes_no_sense_is_refused(name, values, words):
    inputs = normals(1) | {"limit": 3, "spare": 1, "n": stats.poisson(1)}
    with pytest.raises(ValueError, match=words):
        al.curve(problem_of("limit - x1 - n", inputs=inputs), name, values)


def test_a_resumed_curve_runs_no_point_twice(tmp_path):
    model = al.Simulator(lambda x1, t: np.exp(0.3 * x1) / t, ["s"])
    problem = problem_of("2.5 - s", inputs=normals(1) | {"t": 1.0}, simulators={"m": model})
    for budget in (2, 3, 8):
        found = al.curve(problem, "t", [0.9, 1.1], seed=0, store=tmp_path, budget=budget)
    points = [tuple(run.point.values()) for run in found.runs]
    assert len(set(points)) == len(points) > 3


@pytest.mark.parametrize("seed", range(2))
def test_a_resonance_at_one_value_is_not_smoothed_away(seed):
    def peak(x1, w):
        return float(f"{x1 * (1 + 0.3 * np.exp(-(((w - 4) / 0.3) ** 2))):.6g}")

    model = al.Simulator(peak, ["s"])
    problem = problem_of("3 - s", inputs=normals(1) | {"w": 1.0}, simulators={"m": model})
    found = al.curve(problem, "w", [1, 2, 3, 4, 5], seed=seed, tolerance=0.1)
    assert found.converged
    assert {run.point["w"] for run in found.runs} == {1, 2, 3, 4, 5}
    assert found.pf == pytest.approx(tail([3, 3, 3, 3 / 1.3, 3]), rel=0.2)
