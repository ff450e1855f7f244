import pytest

import alsys_dask as al
from benchmarks import next_problems as known
from benchmarks import problems, questions
from tests.support import normals, problem_of, tail, total


def plain(**options):
    return problem_of("t - x1", inputs=normals(1) | {"t": 1}, costs={"a": 0}, **options)


def test_the_cantilevers_system_meets_its_target_at_the_best_cost_and_resumes(tmp_path):
    make, design, cost, target, best = known.DESIGNS["cantilever, system"]
    problem, settings = make(), {"store": tmp_path, "seed": 1, "batch": 2, "synchronous": True}
    assert not al.optimize(problem, design, cost, target, budget=10, **settings).converged
    found = al.optimize(problem, design, cost, target, **settings)
    truth = questions.brute_force(make(), found.design, 2**21)["system"]
    assert found.converged, found.reason
    assert found.cost == pytest.approx(best, rel=0.01)
    assert found.interval[0] <= truth <= found.interval[1] <= 1.05 * target
    assert total(found) == problems.calls_made(problem) < 173


def test_a_mean_is_designed_for_a_target_on_each_limit_state():
    inputs = {"R": al.normal(5, 0.8), "S": al.normal(2, 0.6)}
    problem = al.Problem(inputs, {"breaks": lambda R, S: R - S, "too strong": "12 - R"})
    targets = {"breaks": tail(3), "too strong": 0.01}
    found = al.optimize(problem, {"R.mean": (2, 11)}, "2 * R.mean", targets, seed=0)
    assert found.converged
    assert found.design["R.mean"] == pytest.approx(5, abs=0.03)
    assert found.cost == 2 * found.design["R.mean"]


def test_a_descent_does_not_leap_to_where_every_design_fails_alike():
    make, design, cost, target, best = known.DESIGNS["means, system"]
    problem = make()
    # With no simulator to learn, only the search is at stake.
    formulas = {
        g: lambda x1, x2, y=y: problem.simulators["model"].function.function(x1, x2)[y]
        for g, y in problem.limit_states.items()
    }
    free = al.Problem(problem.inputs, formulas, costs=dict.fromkeys(formulas, 0))
    assert al.optimize(free, design, cost, target, seed=1).cost == pytest.approx(best, rel=0.01)


def test_if_no_design_will_do_the_safest_is_returned():
    found = al.optimize(plain(), {"t": (0, 2)}, lambda t: t, 1e-4, seed=0)
    assert (found.converged, found.design) == (False, {"t": 2})
    assert found.reason.startswith("No design within the bounds meets the target")
    assert found.pf == pytest.approx(tail(2), rel=0.03)


def test_if_every_design_will_do_the_cheapest_is_returned():
    found = al.optimize(plain(), {"t": (8, 9)}, "t", 1e-2, seed=0)
    assert (found.converged, found.design) == (True, {"t": 8})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"design": {"t": (2, 1)}}, "first bound of t must be below"),
        ({"design": {"t": 2}}, "least and greatest"),
        ({"design": {"T": (1, 2)}}, "Did you mean 't'"),
        ({"cost": "t * x1"}, "cost: unknown name 'x1'"),
        ({"cost": "log(t - 1)"}, "one finite number"),
        ({"target": 3}, "probability from"),
        ({"target": {"b": 0.1}}, "target: unknown name 'b'"),
    ],
)
def test_a_design_that_makes_no_sense_is_refused(change, words):
    with pytest.raises(ValueError, match=words):
        al.optimize(plain(), **{"design": {"t": (1, 2)}, "cost": "t", "target": 0.1} | change)
