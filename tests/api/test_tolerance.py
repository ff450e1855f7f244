"""A tolerance in beta, in Python, the study file, the store and the displays."""

import json

import ipywidgets as w
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import alsys_dask as al
from alsys_dask.results import Probability, Tolerance
from tests.api.test_background import within
from tests.cli.test_first_hour import invoke
from tests.support import as_solvers_print, assert_near, close_widgets, problem_of, tail, total


@given(st.floats(-2.5, 6), st.floats(0.005, 0.9), st.floats(0, 2), st.floats(0, 2))
def test_it_is_met_just_when_beta_is_within_it_each_way(beta, size, below, above):
    interval = tail(beta + above * size), tail(beta - below * size)
    multiple = Tolerance(size, in_beta=True).multiple(Probability(tail(beta), interval))
    if abs(max(below, above) - 1) > 1e-3:
        assert (multiple <= 1) == (max(below, above) < 1)


def test_it_takes_fewer_runs_than_the_same_number_as_a_share_of_pf(tmp_path):
    problem = as_solvers_print("4.2 - (x1 + x2 + x3) / sqrt(3)", inputs=3)
    result = al.run(problem, beta_tolerance=0.05, seed=0, store=tmp_path)
    assert result.converged
    assert "within 0.05 in beta" in result.reason
    assert stats.norm.isf(result.interval) == pytest.approx(result.beta, abs=0.05)
    assert_near(result, tail(4.2))
    assert total(result) <= total(al.run(problem, tolerance=0.05, seed=0))
    for loaded in (al.load(tmp_path), al.load(tmp_path, problem)):
        assert (loaded.converged, loaded.beta_tolerance) == (True, 0.05)
        assert loaded.tolerance == pytest.approx(1 - tail(4.25) / tail(4.2), rel=0.02)


def test_plain_sampling_takes_it():
    result = al.run(problem_of("2 - x1"), method="monte-carlo", beta_tolerance=0.05, seed=0)
    assert result.converged
    assert stats.norm.isf(result.interval) == pytest.approx(result.beta, abs=0.05)
    assert_near(result, tail(2))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"tolerance": 0.05, "beta_tolerance": 0.05}, "not both"),
        ({"beta_tolerance": 0}, "beta_tolerance"),
        ({"beta_tolerance": 5}, "beta_tolerance must be below 1"),
        ({"beta_tolerance": float("nan")}, "beta_tolerance"),
        ({"beta_tolerance": 0.1, "job": "certify", "target": 0.1}, "takes no beta_tolerance"),
        ({"beta_tolerance": 0.1, "job": "domain", "max_cost": 9}, "takes no beta_tolerance"),
    ],
)
def test_nonsense_is_refused(settings, words):
    with pytest.raises(ValueError, match=words):
        al.Learner(problem_of("3 - x1"), **settings)


def test_a_study_file_has_it_and_the_report_says_so(tmp_path):
    study = tmp_path / "study.toml"
    study.write_text(
        '[inputs]\nx = { distribution = "normal", mean = 0, std = 1 }\n'
        '[limit_states]\ng = "3 - x"\n[run]\nbeta_tolerance = 0.1\n'
    )
    assert "within 0.1 in beta" in json.loads(invoke("run", study, "--json").stdout)["reason"]
    invoke("report", tmp_path / "study.store", "-o", tmp_path / "report.html")
    assert "<td>0.1 in beta" in (tmp_path / "report.html").read_text()


def test_either_field_of_the_widget_takes_the_place_of_the_other():
    run = al.start(problem_of("3 - x1"), beta_tolerance=0.1, seed=0)
    share, beta = within(run.widget(), w.FloatText)
    assert run.result().beta_tolerance == 0.1
    assert (share.value, beta.value) == (0, 0.1)
    share.value = 3
    assert (share.value, beta.value) == (3, 0)
    run.resume()
    assert (run.result().tolerance, run.result().beta_tolerance) == (0.03, None)
    close_widgets()
