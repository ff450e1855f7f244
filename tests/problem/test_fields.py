"""A field keeps its share of the variance at every point, however its mesh is graded."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import alsys_dask as al
from alsys_dask.problem.inputs.arrays import Field
from tests.support import assert_right


def graded(fine):
    return np.append(np.linspace(0, 0.5, fine), np.linspace(1, 10, 19))


@pytest.mark.parametrize("points", [np.linspace(0, 10, 50), graded(300), graded(8000)])
def test_the_share_of_variance_holds_at_every_point(points):
    held = np.sum(al.field(al.normal(0, 1), points, length=2.0).modes ** 2, axis=1)
    assert 0.99 <= held.min() <= held.max() < 1.001


def far_end(terms=None):
    """Failure by the mean of the far 3 m, and its probability."""
    points = graded(300)
    law = al.normal(100, 15)
    field, far = al.field(law, points, length=2.0), points[points > 6.9]
    field = Field(law, field.points, field.modes[:, :terms], field.words)
    model = al.Simulator(lambda E: E[points > 6.9].mean(), ["y"])
    std = 15 * np.sqrt(np.exp(-(((far[:, None] - far) / 2.0) ** 2)).mean())
    return al.Problem({"E": field}, {"g": "y - 62"}, simulators={"m": model}), stats.norm.sf(
        38 / std
    )


def test_runs_with_fewer_terms_are_kept_and_give_the_right_answer(tmp_path):
    before = al.run(far_end(terms=4)[0], seed=0, store=tmp_path, budget=8)
    problem, truth = far_end()
    assert len(al.load(tmp_path, problem).runs) == 8
    after = al.run(problem, seed=0, store=tmp_path)
    assert_right(after, truth)
    assert [run.outputs for run in after.runs[:8]] == [run.outputs for run in before.runs]
    assert al.load(tmp_path).runs[0].point["E.term5"] == 0
    table = pd.DataFrame([run.point | run.outputs for run in before.runs])
    with pytest.warns(UserWarning, match="taken as 0"):
        assert_right(al.run(problem, seed=0, data=table), truth)
