"""Plots, HTML displays and the report, checked against what the problem is known to be."""

import html
import io
import pickle
import re

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch

import alsys_dask as al
from alsys_dask.cli.main import main
from alsys_dask.metamodel.intents import is_distant
from tests.support import normals, problem_of

NASTY = "_<script>$\\x$"
OF_RESULTS = "convergence events limit_state_map leave_one_out shares importance ensemble_weights"


def drawn(plot, *arguments, **options):
    figure = Figure(figsize=(6, 4.4), layout="constrained")
    ax = plot(*arguments, ax=figure.add_subplot(), **options)
    figure.savefig(io.BytesIO(), format="png")
    return ax


def contours(ax):
    lines = [c for c in ax.collections if isinstance(c, LineCollection)]
    return np.vstack([segment for line in lines for segment in line.get_segments()])


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    store = tmp_path_factory.mktemp("plots") / "beam.store"
    inputs = {"S": al.gumbel(100, 20), "R": al.lognormal(300, 30), "c": al.normal(0, 1)}
    problem = al.Problem(inputs, {"g": "log(R / S) + c / 100"})
    return al.run(problem, seed=0, store=store), store


@pytest.mark.parametrize("source", ["live", "loaded", "pickled"])
def test_the_map_shows_the_true_boundary_in_physical_units(stored, source):
    result = stored[0]
    if source != "live":
        result = al.load(stored[1]) if source == "loaded" else pickle.loads(pickle.dumps(result))
    ax = drawn(al.plots.limit_state_map, result, "R", "S")
    r, s = contours(ax).T
    likely = (r > 220) & (r < 300)
    np.testing.assert_allclose(s[likely], r[likely], rtol=0.02)
    failing = [patch for patch in ax.get_children() if isinstance(patch, PathPatch)][-1].get_path()
    assert failing.contains_points([(250, 280), (280, 250)]).tolist() == [True, False]
    (runs,) = (line for line in ax.lines if line.get_label() == "runs")
    assert runs.get_xdata().tolist() == [run.point["R"] for run in result.runs]


def test_convergence_shares_and_leave_one_out_show_the_results_numbers(stored):
    result = al.load(stored[1])
    assert drawn(al.plots.convergence, result).lines[0].get_ydata()[-1] == result.pf
    widths = [bar.get_width() for bar in drawn(al.plots.importance, result).patches]
    assert widths == sorted(result.explain().importance.values(), reverse=True)
    values, predictions = drawn(al.plots.leave_one_out, result).lines[1].get_data()
    fitted = [run.outputs["g"] for run in result.runs if not is_distant(run)]
    np.testing.assert_allclose(values, fitted, atol=1e-6)
    assert 0 < np.median(np.abs(values - predictions)) < 0.05


def test_the_batch_just_chosen_and_the_clusters_are_on_the_map():
    problem = problem_of(lambda x1, x2: 3 - abs(x1) + np.sin(x2) / 3)
    learner = al.Learner(problem, seed=0)
    for request in learner.ask(14):
        learner.tell(request, problem.limit_states["a"](**request.point))
    batch = learner.ask(3)
    ax = drawn(al.plots.limit_state_map, learner.result())
    (stars,) = (line for line in ax.lines if line.get_label() == "just chosen")
    assert stars.get_xydata().tolist() == [[r.point["x1"], r.point["x2"]] for r in batch]
    assert {np.sign(number.xy[0]) for number in ax.texts} == {-1, 1}


@pytest.mark.parametrize("case", ["forty", "one", "never", "unstarted", "crude"])
def test_every_plot_fits_its_figure_whatever_the_study(case):
    names = {f"mode {j} {'long ' * 9}": f"{3 + j / 9} - x{j + 1} + x{j + 21}/3" for j in range(20)}
    problem, options = {
        "forty": (al.Problem(normals(40), names, costs=dict.fromkeys(names, 0)), {}),
        "one": (al.Problem({NASTY: al.normal(0, 1)}, {NASTY + "g": lambda **x: 3 - x[NASTY]}), {}),
        "never": (problem_of("1 + x1**2"), {}),
        "unstarted": (problem_of("3 - x1"), {"budget": 0}),
        "crude": (problem_of("1 - x1"), {"method": "monte-carlo"}),
    }[case]
    result = al.run(problem, seed=0, **options)
    for name in OF_RESULTS.split():
        ax = drawn(getattr(al.plots, name), result)
        assert ax.get_position().width * ax.get_position().height > 0.25
        assert ax.figure.bbox.padded(3).contains(*ax.get_tightbbox().min)
        assert ax.figure.bbox.padded(3).contains(*ax.get_tightbbox().max)


def test_unknown_names_are_refused(stored):
    with pytest.raises(ValueError, match="Did you mean 'R'"):
        drawn(al.plots.limit_state_map, stored[0], "r")
    with pytest.raises(TypeError, match="Expected a result"):
        drawn(al.plots.convergence, stored[1])


def test_the_report_stands_alone_and_shows_hostile_text_as_text(tmp_path):
    def solve(**x):
        if x[NASTY] < -3:
            raise RuntimeError("<script>alert($x$)</script>")
        return 3 - x[NASTY]

    problem = al.Problem({NASTY: al.normal(0, 1)}, {NASTY + "g": solve})
    result = al.run(problem, seed=7, budget=12, store=tmp_path / "a.store")
    assert CliRunner().invoke(main, ["report", str(tmp_path / "a.store")]).exit_code == 0
    page = (tmp_path / "a-report.html").read_text()
    for shown in (page, result._repr_html_(), problem._repr_html_()):
        assert "<script" not in shown
        assert html.escape(NASTY) in shown
    for words in (f"{result.pf:.3e}", "alert($x$)", "normal, mean 0, std 1", "<td>7</td>", "numpy"):
        assert words in page
    links = re.findall(r'(?:src|href)="(.{14})', page)
    assert links == ["data:image/png"] * 5


def test_a_store_that_has_lost_its_snapshot_still_loads_and_reports(tmp_path):
    result = al.run(problem_of("3 - x1"), seed=0, store=tmp_path / "a.store")
    (tmp_path / "a.store/snapshot.json").write_text('{"sheet": 1')
    assert al.load(tmp_path / "a.store").pf == result.pf
    assert CliRunner().invoke(main, ["report", str(tmp_path / "a.store")]).exit_code == 0
    assert "no snapshot" in (tmp_path / "a-report.html").read_text()
