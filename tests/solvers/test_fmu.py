"""A real FMU, which PythonFMU builds."""

import math
import shutil
import subprocess
import sys

import numpy as np
import pytest

import alsys_dask as al
from tests.support import ROOT, assert_right, tail

INPUTS = {"k": al.lognormal(mean=40, cov=0.1), "load": al.lognormal(mean=10, cov=0.2)}


def built_unit(place):
    folder = shutil.copytree(ROOT / "examples/oscillator", place / "a b")
    build = [sys.executable, "-m", "pythonfmu", "build", "-f", "oscillator.py"]
    subprocess.run(build, cwd=folder, check=True)
    return folder / "oscillator.fmu"


@pytest.fixture(scope="module")
def unit(tmp_path_factory):
    return built_unit(tmp_path_factory.mktemp("fmu"))


def one_run(unit, outputs, **options):
    spring = al.FMU(unit, outputs, inputs={"k": "k", "load": "force"}, **options)
    problem = al.Problem(INPUTS, {"g": f"1 - {next(iter(outputs))}"}, simulators={"s": spring})
    return al.run(problem, budget=1, seed=0).runs[0]


def test_the_example_holds_its_closed_form_and_a_changed_setting_is_refused(unit):
    study = unit.with_name("study.toml")
    study.write_text(study.read_text().replace("stop_time", "isolate = false\nstop_time"))
    variances = np.log1p([0.2**2, 0.1**2])
    beta = (math.log(0.925 / 0.5) + (variances[0] - variances[1]) / 2) / variances.sum() ** 0.5
    assert tail(beta) == pytest.approx(2.25e-3, rel=0.005)
    store = unit.with_name("store")
    assert_right(al.run(al.read_study(study).problem, seed=0, store=store), tail(beta))
    study.write_text(study.read_text().replace("1.0", "2.0"))
    with pytest.raises(ValueError, match="settings"):
        al.run(al.read_study(study).problem, store=store)


def test_the_end_and_the_history_are_read_in_a_process_of_its_own(unit):
    outputs = {"end": "x", "path": {"variable": "x", "take": "all"}}
    run = one_run(unit, outputs, stop_time=0.4, step=0.1, start_values={"mass": 2.0})
    k, load = run.point["k"], run.point["load"]
    truth = load / k * (1 - np.cos(math.sqrt(k / 2) * np.linspace(0, 0.4, 5)))
    assert list(run.outputs.values()) == pytest.approx([truth[-1], *truth])


def test_a_unit_that_gives_up_has_given_no_value(unit):
    run = one_run(unit, ["x"], start_values={"breaks_at": 0.1}, isolate=False)
    assert not run.outputs and "stopped at time" in run.error


@pytest.mark.parametrize(
    ("outputs", "options", "words"),
    [
        (["y"], {}, "unknown name 'y'"),
        ({"peak": {"variable": "x", "take": "mean"}}, {}, "take"),
        (["x"], {"inputs": {"load": "froce"}}, "force"),
        (["x"], {"start_values": {"x": 1}}, "can be set"),
        (["x"], {"start_values": {"k": 1}}, "among start_values"),
    ],
)
def test_what_the_unit_lacks_is_refused(unit, outputs, options, words):
    with pytest.raises(ValueError, match=words):
        al.Problem(INPUTS, {"g": "1 - x"}, simulators={"s": al.FMU(unit, outputs, **options)})


def test_what_is_no_unit_is_refused_and_a_missing_extra_is_named(unit, monkeypatch):
    for path, words in ((unit.with_name("none"), "not found"), (__file__, "cannot be read as")):
        with pytest.raises(ValueError, match=words):
            al.FMU(path, ["x"])
    monkeypatch.setitem(sys.modules, "fmpy", None)
    with pytest.raises(ValueError, match=r"alsys-dask\[fmu\]"):
        al.FMU(unit, ["x"])
