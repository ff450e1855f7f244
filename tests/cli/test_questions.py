import dataclasses
import json

import pytest

import alsys_dask as al
from alsys_dask.display.plots.style import png
from tests.cli.test_first_hour import invoke
from tests.support import tail

STUDY = """
[inputs]
R = { distribution = "normal", mean = 5, std = 0.8 }
S = { distribution = "normal", mean = 2, std = 0.6 }
extra = 0

[limit_states]
"<g>" = "R - S - extra"

[form]
characteristic = { R = 4 }

[curve]
name = "extra"
values = [0, 1]

[optimize]
design.R.mean = [4, 8]
cost = "R.mean"
target = 1e-4
"""


def written(tmp_path, text=STUDY):
    (tmp_path / "study.toml").write_text(text)
    return tmp_path / "study.toml"


def test_one_store_answers_every_question_and_the_report_has_them_all(tmp_path):
    study, store = written(tmp_path), tmp_path / "study.store"

    def answer(*words):
        return json.loads(invoke(*words, study, "--seed", 0, "--json").stdout)

    assert answer("run", "--sensitivity")["d_mean"]["R"] == pytest.approx(-4.432e-3, rel=0.05)
    assert answer("form")["partial_factors"] == pytest.approx({"R": 4 / 3.08}, rel=1e-3)
    assert answer("curve", "--values", "1, 2")["pf"] == pytest.approx(tail([2, 1]), rel=0.03)
    assert answer("optimize")["design"] == pytest.approx({"R.mean": 5.719}, rel=0.005)
    assert "meets the target" in invoke("status", store).stdout
    assert "Partial factor" in invoke("form", study).stdout
    written(tmp_path, STUDY + '[[observations]]\nmeasured = "S"\nvalue = 2\nstd = 0.6')
    assert answer("run")["pf"] == pytest.approx(tail(3 / 0.82**0.5), rel=0.05)
    invoke("report", store, "-o", page := tmp_path / "page.html")
    titles = ("Sensitivities", "FORM and SORM", "The curve", "The cheapest design")
    assert all(f"<h2>{title}</h2>" in page.read_text() for title in titles)
    assert ("S was read as 2" in page.read_text(), "<g>" in page.read_text()) == (True, False)
    written(tmp_path, STUDY.replace("mean = 2,", "mean = 2.1,"))
    answer("run")
    invoke("report", store, "-o", page)
    assert not any(title in page.read_text() for title in titles)


@pytest.mark.xdist_group("dask")
def test_a_curve_on_workers_is_the_same_as_here(client, tmp_path):
    study = al.read_study(written(tmp_path))
    settings = {"seed": 0, "batch": 2, "synchronous": True, **study.curve}
    here, there = (al.curve(study.problem, client=c, **settings) for c in (None, client))
    assert here.pf.tolist() == there.pf.tolist() == pytest.approx(tail([3, 2]), rel=0.03)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('name = "extra"', 'name = "extr"', "Did you mean 'extra'"),
        ("target = 1e-4", "", "optimize.target is missing"),
        ("{ R = 4 }", "{ Q = 4 }", "form.characteristic: unknown name 'Q'"),
        ("[form]", '[[observations]]\nmeasured = "S"\n[form]', "with its value and std"),
    ],
)
def test_check_refuses_tables_that_do_not_fit(tmp_path, old, new, words):
    assert words in invoke("check", written(tmp_path, STUDY.replace(old, new)), status=2).output


def test_a_command_without_its_table_says_what_to_write(tmp_path):
    study = written(tmp_path, STUDY.partition("[form]")[0])
    assert "--name and --values" in invoke("curve", study, status=2).output


@pytest.mark.filterwarnings("ignore:The model finds")
@pytest.mark.parametrize("job", ["curve", "optimize", "form", "run"])
def test_a_job_that_has_no_answer_yet_can_be_shown(tmp_path, job):
    impossible = '[[observations]]\nobserved = "S - 100"' * (job == "run")
    study, store = written(tmp_path, STUDY + impossible), tmp_path / "study.store"
    for budget in (1, 4):
        assert "NOT CONVERGED" in invoke(job, study, "--budget", budget, status=3).stdout
        invoke("report", store, "-o", tmp_path / "page.html")
        assert "Not converged" in (tmp_path / "page.html").read_text()
        result = al.load(store)
        for shown in (result, dataclasses.replace(result, history=result.history[:1])):
            assert png(lambda figure, shown=shown: al.plots.convergence(shown, ax=figure.gca()))
    al.watch(store).close()
