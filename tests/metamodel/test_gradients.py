"""Gradients: read, tested against the values, learned from, and kept."""

import json
import sys

import numpy as np
import pandas as pd
import pytest

import alsys_dask as al
from alsys_dask.surrogates.kernels import Kernel
from alsys_dask.surrogates.process import Process
from alsys_dask.surrogates.trends import polynomials
from benchmarks.problems import rounded
from examples.footing import model as footing
from tests.cli.test_first_hour import invoke
from tests.support import assert_right, normals, tail, total

D = 12
POWERS = np.resize([1.0, -0.6, 0.4], D)
SPREAD = np.sqrt(np.log1p(0.15**2))
# The output is a product of powers of lognormal inputs, bent, so its limit is at a beta of 3.5.
LIMIT = np.exp(3.5 * SPREAD * np.linalg.norm(POWERS) - POWERS.sum() * SPREAD**2 / 2)
NAMES = [f"x{i}" for i in range(D)]


def product(x):
    y = np.prod((x / 200) ** POWERS)
    bend = 1 + 0.2 * np.tanh(x[0] / 200 - 1)
    slopes = -bend * y * POWERS / x
    slopes[0] += (LIMIT - y) * 0.2 / np.cosh(x[0] / 200 - 1) ** 2 / 200
    return rounded((LIMIT - y) * bend), slopes


def problem_with(spoil=lambda slopes: slopes, gradients=True):
    def model(x):
        value, slopes = product(x)
        by_name = dict(zip(NAMES, spoil(slopes), strict=False))
        return ({"y": value}, {"y": by_name}) if gradients else value

    simulator = al.Simulator(model, "y", vector=True, gradients=gradients)
    inputs = dict.fromkeys(NAMES, al.lognormal(200, cov=0.15))
    return al.Problem(inputs, {"g": "y"}, simulators={"model": simulator})


def learning_runs(result):
    return sum(run.purpose != "explore" for run in result.runs)


def test_they_halve_the_runs_and_go_through_the_store_and_tables(tmp_path):
    result = al.run(problem_with(), seed=0, store=tmp_path / "store")
    assert_right(result, tail(3.5))
    assert learning_runs(result) <= learning_runs(al.run(problem_with(gradients=False), seed=0)) / 2
    loaded = al.load(tmp_path / "store")
    assert loaded.runs == result.runs
    assert loaded._snapshot.fits["y"].kind == "Kriging with gradients"
    run = loaded.runs[1]
    assert run.outputs["dy/dx3"] == product(np.array([run.point[n] for n in NAMES]))[1][3]
    pd.DataFrame([r.point | r.outputs for r in loaded.runs]).to_csv(tmp_path / "t.csv", index=False)
    again = al.run(problem_with(), seed=1, data=tmp_path / "t.csv")
    assert_right(again, tail(3.5))
    assert again.runs[1].outputs == pytest.approx(run.outputs)
    assert total(again) < total(result) / 2


def stale():
    earlier = [np.zeros(D)]
    return lambda slopes: earlier.append(slopes) or earlier[-2]


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda: np.negative, "each derivative were multiplied by -1"),
        (
            lambda: lambda s: s * np.where(np.arange(D) == 4, 1000, 1),
            "by x4 were multiplied by 0.001",
        ),
        (stale, "disagree with its values"),
    ],
    ids=["sign", "unit", "stale"],
)
def test_wrong_ones_are_reported_and_set_aside(spoil, words):
    with pytest.warns(UserWarning, match="set aside"):
        result = al.run(problem_with(spoil()), seed=0)
    assert_right(result, tail(3.5))
    assert words in result.reason


def test_some_may_be_missing_and_in_batches():
    learner = al.Learner(problem_with(), seed=0)
    while requests := learner.ask(3):
        for request in requests:
            value, slopes = product(np.array([request.point[name] for name in NAMES]))
            by_name = dict(zip(NAMES[:9], slopes, strict=False)) | {"x9": np.nan}
            learner.tell(request, ({"y": value}, {"y": by_name}))
    assert_right(result := learner.result(), tail(3.5))
    assert "gradients" not in result.reason
    assert sum(run.purpose == "initial" for run in result.runs) < D + 2


def test_gradients_that_cannot_be_read_cost_no_value():
    model = al.Simulator(lambda x1: (3 - x1, {"y": {"X1": -1}}), "y", gradients=True)
    result = al.run(al.Problem(normals(1), {"g": "y"}, simulators={"m": model}), seed=0)
    assert_right(result, tail(3))
    assert "derivative by 'X1'" in result.runs[0].error
    assert "gave no gradient" in result.reason


def test_an_adjoint_by_a_fields_values_becomes_derivatives_by_its_terms():
    soil = al.field(al.lognormal(2e4, cov=0.4), footing.CENTRES, length=(12.0, 6.0))
    solver = al.Simulator(footing.settlements_and_gradients, "s", gradients=True)
    inputs = {"E": soil, "load": al.gumbel(300, 45)}
    source = al.Problem(inputs, {"g": "50 - s"}, simulators={"m": solver})._target.sources["m"]
    point = dict.fromkeys(source.inputs, 0.3) | {"load": 320.0}
    found = source.simulator.call(point).outputs
    for name, step in (("E.term1", 0.05), ("E.term3", 0.05), ("load", 5.0)):
        low, high = (source.simulator.call(point | {name: point[name] + s}) for s in (-step, step))
        expected = (high.outputs["s[1]"] - low.outputs["s[1]"]) / (2 * step)
        assert found[f"ds[1]/d{name}"] == pytest.approx(expected, rel=0.005)


STUDY = f"""
[inputs]
a = {{ distribution = "normal", mean = 0, std = 1 }}
b = {{ distribution = "normal", mean = 0, std = 2 }}
[simulators.solver]
command = ["awk", "BEGIN {{ s = 0.6 * {{{{ a }}}} + 0.4 * {{{{ b }}}}; e = exp(s / 4); print \\"u\\", e; print \\"da\\", 0.15 * e; print \\"db\\", 0.1 * e }}"]
outputs.u = {{ pattern = '^u (.*)' }}
outputs.by_a = {{ pattern = '^da (.*)', derivative = ["u", "a"] }}
outputs.by_b = {{ pattern = '^db (.*)', derivative = ["u", "b"] }}
[limit_states]
g = "{np.exp(0.75)} - u"
"""  # noqa: E501


def test_a_command_prints_them_and_check_shows_them(tmp_path):
    (study := tmp_path / "study.toml").write_text(STUDY)
    assert "by b: 0.1, or 0.2 for one std" in invoke("check", study).stdout
    answer = json.loads(invoke("run", study, "--json", "--seed", 0).stdout)
    assert answer["converged"]
    assert answer["pf"] == pytest.approx(tail(3), rel=0.05)
    assert al.load(tmp_path / "study.store")._snapshot.fits["u"].kind == "Kriging with gradients"


@pytest.mark.parametrize(
    ("derivative", "words"),
    [(["v", "x1"], "'v'"), (["u", "z"], "'z'"), ("u", "an output and an input")],
)
def test_a_derivative_of_what_is_not_there_is_refused(derivative, words):
    outputs = {"u": {"pattern": "(.*)"}, "d": {"pattern": "(.*)", "derivative": derivative}}
    with pytest.raises(ValueError, match=words):
        solver = al.Command([sys.executable, "{{ x1 }}"], {}, outputs)
        al.Problem(normals(1), {"g": "u"}, simulators={"m": solver})


def test_a_group_is_left_out_as_if_it_had_not_been_there():
    rng = np.random.default_rng(0)
    points, values, groups = (
        rng.standard_normal((12, 2)),
        rng.standard_normal(12),
        np.arange(12) % 5,
    )
    kernel, trend = Kernel("matern52", np.ones(2)), polynomials(2, 0)
    errors, stds = Process(points, values, kernel, trend, 0, 1.0, groups).leave_one_out()
    for own in (groups == label for label in range(5)):
        mean, std = Process(points[~own], values[~own], kernel, trend, 0, 1.0).predict(points[own])
        assert (errors[own], stds[own]) == (pytest.approx(values[own] - mean), pytest.approx(std))
