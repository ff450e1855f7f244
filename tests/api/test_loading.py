"""A stored study, with its surrogates fitted again."""

import dataclasses

import pytest
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor

import alsys_dask as al
from alsys_dask.display.summary import summary
from alsys_dask.store.store import Store
from tests.support import close_widgets, tail

AT = {"x": [-1.0, 2.5]}


def problem_with(limit=3.0, calls=None):
    def solve(x):
        if calls is not None:
            calls.append(x)
        return x + x**3 / 30

    return al.Problem(
        {"x": al.normal(0, 1), "t": 0.0},
        {"g": lambda y, t: limit + limit**3 / 30 + t - y},
        simulators={"model": al.Simulator(solve, outputs=["y"])},
    )


def files(store):
    return {path: path.read_bytes() for path in store.rglob("*") if path.is_file()}


def test_a_loaded_result_has_live_surrogates_and_costs_nothing(tmp_path):
    made = al.run(problem_with(), seed=0, store=tmp_path)
    before, calls = files(tmp_path), []
    loaded = al.load(tmp_path, problem_with(calls=calls))
    assert (loaded.events, loaded.converged, loaded.runs) == (made.events, True, made.runs)
    assert loaded.history == made.history
    assert loaded.predict(AT)["y"].mean == pytest.approx([-1 - 1 / 30, 2.5 + 2.5**3 / 30], abs=0.01)
    assert loaded.sensitivity().d_mean["x"] == pytest.approx(stats.norm.pdf(3), rel=0.1)
    al.what_if(loaded)
    close_widgets()
    # The store's own answer is not passed off as that of a changed Python function.
    assert al.load(tmp_path, problem_with(2.9, calls)).pf == pytest.approx(tail(2.9), rel=0.05)
    assert not calls and files(tmp_path) == before


def test_the_store_of_a_curve_gives_the_stated_problems_pf(tmp_path):
    al.curve(problem_with(2), "t", [-0.1, 0.1], seed=0, store=tmp_path)
    loaded = al.load(tmp_path, problem_with(2))
    assert loaded.events["system"].pf == pytest.approx(tail(2), rel=0.05)


@pytest.mark.parametrize(
    "settings",
    [
        {"surrogate": "kriging"},
        {"surrogate": al.Ensemble([al.Kriging("matern32"), al.Kriging(trend="linear")], "goel")},
        {"method": "ak-mcs"},
    ],
)
def test_the_surrogate_is_the_studys_own(settings, tmp_path):
    made = al.run(problem_with(1), seed=0, budget=5, store=tmp_path, **settings)
    loaded = al.load(tmp_path, problem_with(1))
    assert loaded.predict(AT)["y"].std == pytest.approx(made.predict(AT)["y"].std, rel=1e-9)
    bound = al.upper_bound(problem_with(1), store=tmp_path, walks=20)
    assert bound == al.upper_bound(made, walks=20)


def test_a_users_surrogate_must_be_given_again(tmp_path):
    own = GaussianProcessRegressor(optimizer=None)
    made = al.run(problem_with(1), seed=0, budget=5, store=tmp_path, surrogate=own)
    with pytest.raises(ValueError, match="GaussianProcessRegressor"):
        al.upper_bound(problem_with(1), store=tmp_path)
    loaded = al.load(tmp_path, problem_with(1), surrogate=own)
    assert loaded.predict(AT)["y"].std == pytest.approx(made.predict(AT)["y"].std, rel=1e-9)


def test_a_store_that_cannot_give_surrogates_says_why(tmp_path):
    al.run(problem_with(), seed=0, budget=2, store=tmp_path)
    with pytest.raises(ValueError, match="too few runs"):
        al.load(tmp_path, problem_with())
    with pytest.raises(ValueError, match="no runs of 'g'"):
        al.load(tmp_path, al.Problem({"x": al.normal(0, 1)}, {"g": "3 - x"}))
    with pytest.raises(ValueError, match="problem is given too"):
        al.load(tmp_path, surrogate="kriging")
    with pytest.raises(TypeError, match=r"al\.Problem"):
        al.load(tmp_path, "study.toml")


def test_the_intervals_kind_and_the_searchs_power_are_kept_and_shown(tmp_path):
    made = al.run(problem_with(), seed=0, budget=5, store=tmp_path)
    measured = dataclasses.replace(made.events["system"], interval_kind="measured")
    store = Store(tmp_path)
    store.save_result(dataclasses.replace(made, events={"system": measured}, search_power=0.976))
    store.close()
    loaded = al.load(tmp_path)
    assert (loaded.interval_kind, loaded.search_power) == ("measured", 0.976)
    for text in (summary(loaded), loaded._repr_html_()):
        assert "measured" in text and "Search power: 97%" in text
