"""`alsys ask` and `alsys tell` for the jobs other than Pf."""

import json

import pytest

import alsys_dask as al
from tests.cli.test_first_hour import ask, invoke, tell
from tests.support import tail

STUDY = """
[inputs]
x = { distribution = "normal", mean = 0, std = 1 }
t = 3.0

[simulators.rig]
inputs = ["x"]
outputs = ["y"]

[limit_states]
g = "t - y"

[optimize]
design = { t = [1, 5] }
cost = "t"
target = 0.02275

[run]
seed = 0
method = { name = "auto", search_power = 0.99 }
"""


@pytest.fixture(autouse=True)
def _study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text(STUDY)


def answered(*flags):
    """Tell each batch, without naming the job again, until the study is done."""
    while True:
        batch = ask(*flags)
        told = json.loads(tell(batch.assign(y=batch.x)).stdout)
        if told["done"]:
            return told


def test_a_curve_by_hand_is_right_and_reaches_the_report(tmp_path):
    flags = "--job", "curve", "--name", "t", "--values", "1,2"
    told = answered(*flags)
    assert told["converged"] and told["pf"] == pytest.approx(tail([1, 2]), rel=0.05)
    assert len(told["interval_kind"]) == 2 and told["search_power"] >= 0.99
    assert told["seed"] == 0 and "runs" not in told
    assert "Search power: 99%" in invoke("ask", "study.toml", *flags).stderr
    invoke("report", "study.store", "-o", page := tmp_path / "page.html")
    assert "<h2>The curve</h2>" in page.read_text()


def test_a_design_by_hand_is_that_of_the_files_table():
    assert answered("--job", "optimize")["design"]["t"] == pytest.approx(2, abs=0.03)


def test_a_certificate_by_hand_exits_with_its_verdict():
    flags = "--job", "certify", "--target", 1e-6
    assert answered(*flags)["verdict"] == "unsafe"
    assert "Verdict: unsafe" in invoke("ask", "study.toml", *flags, status=4).stderr


def test_a_domain_by_hand_judges_designs(tmp_path):
    (tmp_path / "designs.csv").write_text("x\n2\n4\n")
    flags = "--job", "domain", "--max-cost", 30
    assert answered(*flags)["admitted"] == pytest.approx(1 - tail(3), abs=1e-3)
    words = invoke("ask", "study.toml", *flags, "--points", "designs.csv").stderr
    assert "1: admissible with probability 1.0" in words
    assert "2: admissible with probability 0.0" in words


def test_tell_says_how_to_go_on_with_the_same_job():
    batch = ask("--job", "form")
    batch.assign(y=batch.x)[:1].to_csv("done.csv", index=False)
    assert "`alsys ask --job=form`" in invoke("tell", "study.toml", "done.csv").stdout


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--values", "1,2"], "--values is for --job curve"),
        (["--job", "curve"], "--name and --values"),
        (["--job", "certify"], "needs --target"),
        (["--job", "domain", "--max-cost", 9, "--budget", 9], "no --budget"),
        (["--points", "designs.csv"], "--points is for --job domain"),
    ],
)
def test_flags_that_do_not_fit_the_job_are_refused(flags, words):
    assert words in invoke("ask", "study.toml", *flags, status=2).stderr


def test_the_study_file_sets_the_power_of_the_search(tmp_path):
    assert al.read_study("study.toml").settings["method"] == al.Auto(search_power=0.99)
    (tmp_path / "study.toml").write_text(STUDY.replace("0.99", "99"))
    assert "search_power" in invoke("ask", "study.toml", status=2).stderr
