import pickle

import numpy as np
import pandas as pd
import pytest

import alsys_dask as al
from tests.support import assert_right, problem_of, tail, total


def margin(x1, x2):
    return np.exp(1 - (x1 + x2) / np.sqrt(18)) - 1


def drive(learner, batch, order=1):
    while requests := learner.ask(batch):
        for request in requests[::order]:
            learner.tell(request, margin(**request.point))
    return learner.result()


def test_the_order_of_arrival_changes_nothing():
    first, second = (drive(al.Learner(problem_of(margin), seed=3), 3, order) for order in (1, -1))
    assert_right(first, tail(3))
    assert (first.pf, first.runs) == (second.pf, second.runs)


def test_the_runner_is_the_same_loop_as_ask_and_tell():
    asked = drive(al.Learner(problem_of(margin), seed=3), 1)
    assert al.run(problem_of(margin), seed=3).interval == asked.interval


def test_pending_points_are_not_proposed_again_and_count_against_the_budget():
    learner = al.Learner(problem_of(margin), seed=0, budget=12)
    for request in learner.ask(5):
        learner.tell(request, margin(**request.point))
    points = np.array([list(r.point.values()) for _ in range(9) for r in learner.ask(1)])
    assert len(points) == 7
    assert min(np.linalg.norm(p - q) for i, p in enumerate(points) for q in points[:i]) > 0.05
    learner.forget(learner.pending[0])
    assert len(learner.ask(5)) == 1
    assert not learner.result().converged


def test_a_request_is_told_once():
    learner = al.Learner(problem_of(margin), seed=0)
    (request,) = learner.ask()
    learner.tell(request, 1.0)
    with pytest.raises(ValueError, match="is pending"):
        learner.tell(request, 1.0)
    assert learner.calls == {"a": 1}


def test_a_result_can_be_pickled_without_its_simulator():
    result = al.run(problem_of(lambda x1: 3 - x1), seed=0)
    twin = pickle.loads(pickle.dumps(result))
    assert (twin.pf, twin.explain()) == (result.pf, result.explain())


def earlier(count=12):
    table = pd.DataFrame(np.random.default_rng(0).standard_normal((count, 2)), columns=["x1", "x2"])
    return table.assign(a=margin(table.x1, table.x2))


@pytest.mark.parametrize("form", ["frame", "csv", "dataset"])
def test_earlier_runs_count_as_points_and_not_as_calls(form, tmp_path):
    table = earlier()
    table = pd.concat([table, table[:1], table[1:2] + 1e-12], ignore_index=True)
    table.to_csv(tmp_path / "runs.csv", index=False)
    data = {"frame": table, "csv": tmp_path / "runs.csv", "dataset": table.to_xarray()}
    result = al.run(problem_of(margin), seed=0, data=data[form])
    assert_right(result, tail(3))
    assert len(result.runs) == total(result) + 14
    assert total(result) < total(al.run(problem_of(margin), seed=0))
    # Points near the median say nothing of the tails, so the outer initial runs are still made.
    assert sum(run.purpose == "initial" for run in result.runs) >= 3


def test_a_result_serves_as_earlier_runs():
    first = al.run(problem_of(margin), seed=0)
    second = al.run(problem_of(margin), seed=0, data=first.to_xarray())
    assert_right(second, tail(3))
    assert total(second) <= 4


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda t: pd.concat([t, t[2:3].assign(a=9.0)]), "rows 3 and 13 are the same point"),
        (lambda t: t.rename(columns={"x2": "xx2"}), "no column 'x2'.*mean 'xx2'"),
        (lambda t: t.assign(x1="high"), "x1 is 'high' in row 1"),
        (lambda t: t.assign(x1=np.nan), "row 1 has a but no x1"),
        (lambda t: t.drop(columns="a"), "holds no run"),
    ],
)
def test_faults_in_earlier_runs_are_named(spoil, words):
    with pytest.raises(ValueError, match=words):
        al.Learner(problem_of(margin), data=spoil(earlier()))


def test_quick_errors_do_not_end_a_study_whose_first_runs_are_still_out():
    learner = al.Learner(problem_of(margin), seed=0)
    slow, *quick = learner.ask(8)
    for request in quick:
        learner.tell(request, error="diverged")
    assert not learner.ask(8)
    with pytest.raises(al.SimulationError, match="failed in all of its 8 runs"):
        learner.tell(slow, error="diverged")


def test_a_thousand_slots_do_not_spend_the_budget_before_learning_from_it():
    assert_right(drive(al.Learner(problem_of(margin), seed=0, budget=300), 1000), tail(3))
