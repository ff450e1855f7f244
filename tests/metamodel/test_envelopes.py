"""The extreme of many entries: learned by its entries, or as one number, as the runs decide."""

import numpy as np
import pytest

import alsys_dask as al
from benchmarks import envelopes
from benchmarks.problems import rounded
from tests.support import assert_near, assert_right, normals, tail

# Four members, each strained by one input of its own.
MEMBERS_PF = 1 - (1 - tail(3.5)) ** 4
AWK = "BEGIN { for (i = 1; i < ARGC; i++) print SIGN * exp(ARGV[i] / 5) }"


@pytest.mark.parametrize(("match", "sign"), [("max", 1), ("min", -1)])
def test_a_commands_matches_are_learned_and_kept(match, sign, tmp_path):
    words = ["awk", "-v", f"SIGN={sign}", AWK, *(f"{{{{ {name} }}}}" for name in normals(4))]
    solver = al.Command(words, {}, {"y": {"pattern": r"(\S+)", "match": match}})
    problem = al.Problem(normals(4), {"g": f"exp(0.7) - {sign} * y"}, simulators={"m": solver})
    result = al.run(problem, seed=0, store=tmp_path, budget=60)
    assert_right(result, MEMBERS_PF)
    assert "kinks" not in result.reason
    assert list(result.runs[0].outputs) == ["y"]
    loaded = al.load(tmp_path, problem)
    assert loaded.runs == result.runs
    assert loaded._snapshot.fits["y"].kind == "Kriging of 4 entries"
    # Where two members tie, which no run need have been near.
    found = loaded.predict({"x1": 2.0, "x2": 2.0, "x3": 0.0, "x4": -1.0})["y"].mean
    assert found == pytest.approx(sign * np.exp(0.4), rel=0.005)


def test_the_same_members_as_one_number_bring_advice():
    model = al.Simulator(lambda x: rounded(np.exp(x.max() / 5)), "y", vector=True)
    problem = al.Problem(normals(4), {"g": "exp(0.7) - y"}, simulators={"m": model})
    reason = al.run(problem, seed=0, budget=50).reason
    assert "kinks in 'y'" in reason
    assert "as an array" in reason


@pytest.mark.parametrize(("name", "by_entries"), [("slope", True), ("history", False)])
def test_slip_circles_win_as_entries_and_a_history_as_its_peak(name, by_entries, tmp_path):
    model, dimension = envelopes.MODELS[name]
    level, pf, _ = envelopes.reference(model, dimension)
    solver = al.Simulator(lambda x: list(map(rounded, model(x[None])[0])), "y")
    inputs = {"x": al.array(al.normal(0, 1), dimension)}
    problem = al.Problem(inputs, {"g": f"{level} - max(y)"}, simulators={"m": solver})
    result = al.run(problem, seed=0, beta_tolerance=0.05, store=tmp_path)
    assert result.converged
    assert_near(result, pf)
    assert ("entries" in result._snapshot.fits["max over y"].kind) == by_entries
    resumed = al.run(problem, beta_tolerance=0.05, store=tmp_path)
    assert (resumed.pf, resumed.calls) == (result.pf, result.calls)
