import os
import re
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

import alsys_dask as al
from alsys_dask.solvers.templates import Template
from alsys_dask.tables.numbers import read_number
from tests.support import (
    GATED_STUDY,
    ROOT,
    alsys,
    assert_right,
    is_alive,
    problem_of,
    tail,
    wait_until,
)

NUMBER = {"y": {"file": "out", "pattern": r"^y = (\S+)$"}}


def launch(folder, script, outputs=NUMBER, point=None, **options):
    command = al.Command(script, {}, outputs, shell=True, **options)
    return command.launch(point or {}, folder)


def test_names_that_share_a_prefix_each_get_their_own_value():
    deck = Template(b"{{X1}} {{ X10 }} {{ X11 }}", "").render({"X1": 1.0, "X10": 10.0, "X11": 11.0})
    assert list(map(float, deck.split())) == [1, 10, 11]


def test_all_but_the_marks_is_written_back_byte_for_byte():
    before = b"\xef\xbb\xbf** caf\xe9 {# ${x} {% {a} {{1, 2e3}, {3}} {{ 4 }}\r\n}} \r\n{"
    after = b"}, $HOME\r\r\n\n\x00{{\n"
    assert Template(before + b"{{ n }}" + after, "").render({"n": 8}) == before + b"8" + after


@given(st.floats(allow_nan=False, allow_infinity=False, min_value=-1e300, max_value=1e300))
def test_any_value_fits_a_calculix_field_and_reads_back(value):
    for number in (value, -1.2345678901234567e-105):
        text = Template(b"{{ x }}", "").render({"x": number}).decode()
        assert len(text) <= 20
        assert read_number(text) == pytest.approx(number, rel=1e-12, abs=1e-320)


def test_marks_take_formulas_and_formats():
    template = Template(b"{{ 2 * x : 8.3f }}|{{ x:d }}", "")
    assert template.render({"x": 2.75}) == b"   5.500|3"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.5D+03", 1500),
        ("0.5771964-104", 5.771964e-105),
        ("-.5E+01", -5),
        ("7.", 7),
        (" 1d2\r", 100),
    ],
)
def test_fortran_numbers(text, value):
    assert read_number(text) == value


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("echo 'y = ********' > out", "not a finite number"),
        ("echo 'y = NaN' > out", "not a finite number"),
        ("echo 'y = 1,5' > out", "not a finite number"),
        ("echo 'z = 1' > out", "nothing in out matches"),
        ("true", "out was not written"),
        ("echo 'y = 1' > out; echo 'y = 2' >> out", "matches 2 times"),
        ("echo 'y = 1' > out; echo too many cutbacks; exit 201", "status 201\ntoo many cutbacks"),
        ("echo 'y = 1' > out; kill -SEGV $$", "crashed"),
    ],
)
def test_a_run_without_a_trustworthy_number_has_failed(tmp_path, script, words):
    outcome = launch(tmp_path, script)
    assert outcome.outputs == {}
    assert words in outcome.error


@pytest.mark.parametrize(("match", "value"), [("first", 2), ("last", 3), ("max", 9), ("min", -1)])
def test_one_of_several_matches_is_chosen(tmp_path, match, value):
    outputs = {"y": {"pattern": r"^y (.*)$", "match": match}}
    assert launch(tmp_path, r"printf 'y %s\r\n' 2 9 -1 3", outputs).outputs == {"y": value}


@pytest.mark.parametrize("ending", ["trap '' TERM; sleep 100", "echo 'y = 1' > out"])
def test_no_child_outlives_a_run(tmp_path, ending):
    script = f"sleep 100 & echo $! > pids; (setsid sleep 100 & echo $! >> pids); {ending}"
    outcome = launch(tmp_path, script, timeout=1)
    assert ("timed out" in outcome.error) if "sleep" in ending else outcome.outputs == {"y": 1}
    pids = list(map(int, (tmp_path / "pids").read_text().split()))
    assert len(pids) == 2
    wait_until(lambda: not any(map(is_alive, pids)), 5)


def test_arguments_never_reach_a_shell(tmp_path):
    command = al.Command(
        ["echo", "{{ x }}", "$(touch hacked); touch hacked"], {}, {"y": {"pattern": r"^(\S+)"}}
    )
    assert command.launch({"x": 2.5}, tmp_path).outputs == {"y": 2.5}
    assert not (tmp_path / "hacked").exists()


def test_several_templates_support_files_and_outputs(tmp_path, monkeypatch):
    monkeypatch.setenv("ALSYS_CORES", "4")
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    (tmp_path / "mesh").mkdir()
    (tmp_path / "run").mkdir()
    (tmp_path / "mesh/nodes").write_text("nodes 12\n")
    (tmp_path / "load.in").write_text("load {{ x }}\n")
    (tmp_path / "go.in").write_text(
        '#!/bin/sh\ncat mesh/nodes a/load; echo "ranks $1\nthreads $OMP_NUM_THREADS"'
    )
    outputs = {
        name: {"pattern": rf"{name} (\S+)"} for name in ("nodes", "load", "ranks", "threads")
    }
    templates = {"a/load": "load.in", "go": "go.in"}
    command = al.Command("./go {{ cores }}", templates, outputs, files=["mesh"], directory=tmp_path)
    assert command.launch({"x": 3.0}, tmp_path / "run").outputs == {
        "nodes": 12,
        "load": 3,
        "ranks": 4,
        "threads": 4,
    }


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"templates": {"in": "missing.in"}}, "missing.in was not found"),
        ({"templates": {"in": "typo.in"}}, "typo.in, line 2.*'x11'.*mean 'x1'"),
        ({"templates": {"../in": "deck.in"}}, "inside the run's folder"),
        ({"command": ["no-such-solver"]}, "'no-such-solver' was not found"),
        ({"command": "cat in > out"}, "needs a shell"),
        ({"outputs": {"y": {"pattern": "y"}}}, "one .group."),
        ({"outputs": {"y": {"pattern": "(y"}}}, "no regular expression"),
        ({"outputs": {"y": {"pattern": "(y)", "mach": "last"}}}, "mean 'match'"),
        ({"files": ["nowhere"]}, "nowhere was not found"),
    ],
)
def test_faults_are_refused_before_any_run(tmp_path, change, words):
    (tmp_path / "deck.in").write_text("{{ x1 }}")
    (tmp_path / "typo.in").write_text("\n{{ x11 }}")
    settings = {
        "command": ["cat", "in"],
        "templates": {"in": "deck.in"},
        "outputs": NUMBER,
    } | change
    with pytest.raises(ValueError, match=words):
        simulators = {"solver": al.Command(**settings, directory=tmp_path)}
        al.run(problem_of("3 - y", simulators=simulators), store=tmp_path / "store")
    assert not (tmp_path / "store/runs").exists()


def python_solver(code):
    return {
        "solver": al.Command(
            [sys.executable, "-S", "-c", code, "{{ x1 }}"], {}, {"y": {"pattern": r"y (\S+)"}}
        )
    }


def test_a_solver_that_always_fails_stops_the_study_with_its_own_words(tmp_path):
    simulators = python_solver("print('*ERROR: no licence')")
    with pytest.raises(al.SimulationError, match=r"\*ERROR: no licence") as caught:
        al.run(problem_of("3 - y", simulators=simulators), store=tmp_path)
    assert len(caught.value.runs) == 5
    folder = caught.value.runs[-1].folder
    assert folder in str(caught.value)
    assert "alsys-stdout.log" in os.listdir(folder)
    # Once the solver is mended, the same store serves, and the failures say nothing of the point.
    mended = python_solver("import sys; print('y', sys.argv[1])")
    assert_right(al.run(problem_of("3 - y", simulators=mended), store=tmp_path), tail(3))


def test_without_a_store_good_runs_leave_nothing_behind(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    simulators = python_solver("import sys; print('y', sys.argv[1])")
    assert_right(al.run(problem_of("3 - y", simulators=simulators), seed=0), tail(3))
    assert not list(tmp_path.iterdir())


def test_the_vessel_deck_agrees_with_lame_while_it_is_elastic(calculix, tmp_path):
    from alsys_dask.studyfile.reading import read_study

    vessel = read_study(ROOT / "examples/pressure_vessel/study.toml").problem.simulators["vessel"]
    a, b, p, young, nu = 100.0, 190.0, 90.0, 2e5, 0.3
    point = {"a": a, "t": b - a, "p": p, "E": young, "nu": nu, "fy": 355.0, "H": 8000.0}
    outputs = vessel.launch(point, tmp_path).outputs
    for name, r in (("u_bore", a), ("u_outside", b)):
        lame = (1 + nu) * p * a**2 * ((1 - 2 * nu) * r + b**2 / r) / (young * (b**2 - a**2))
        assert outputs[name] == pytest.approx(lame, rel=1e-3)


@pytest.mark.parametrize(
    ("printed", "pattern", "words"),
    [
        ("y 0.1076275E+03", r"y ([\d.]+)", "cuts off its sign or its exponent"),
        ("y = -2.5", r"([\d.]+)", "cuts off its sign or its exponent"),
        ("y 5.99 y 1e-9", r"y (\S+)", "2 times in alsys-stdout.log (5.99, 1e-9)"),
    ],
)
def test_a_pattern_that_would_misread_says_what_it_found(tmp_path, printed, pattern, words):
    outcome = al.Command(["echo", printed], {}, {"y": {"pattern": pattern}}).launch({}, tmp_path)
    assert not outcome.outputs
    assert words in outcome.error


@given(st.floats(-1e9, 1e9), st.sampled_from(["8.3f", "10.3e", "8.1f", "+9.4f", "6d", "9.6g"]))
def test_no_number_overflows_its_field(value, form):
    try:
        text = Template(b"{{ F : %s }}" % form.encode(), "card").render({"F": value})
    except ValueError as error:
        text, value = None, str(error)
    if text is None:
        assert "F" in value and "does not fit" in value
    else:
        assert len(text) == int(re.search(r"\d+", form)[0])
        assert float(text) == pytest.approx(value, rel=1e-3, abs=0.5)


def test_digits_are_dropped_to_fit_and_check_tries_the_tails(tmp_path):
    assert (
        Template(b"{{F:8.3f}}{{A:8.3f}}", "card").render({"F": 12345.678, "A": 2})
        == b"12345.68   2.000"
    )
    (tmp_path / "study.toml").write_text(GATED_STUDY.replace("{{ x }}", "{{ 900 + 50*x : 3d }}"))
    assert re.search(
        "in the tails.*1150.*3 columns", alsys("check", tmp_path / "study.toml", "--no-run").stdout
    )
