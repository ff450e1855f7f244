import pickle

import numpy as np
import pytest
from scipy import stats

import alsys_dask as al
from benchmarks import next_problems as known
from benchmarks import problems
from tests.support import problem_of


@pytest.fixture(scope="module")
def beam(tmp_path_factory):
    problem, store = known.beam(), tmp_path_factory.mktemp("beam")
    return problem, store, al.run(problem, seed=1, store=store)


def test_the_beams_derivatives_are_the_closed_forms_and_cost_no_run(beam):
    problem, store, result = beam
    with pytest.raises(ValueError, match="no surrogates"):
        al.load(store).sensitivity()
    found = result.sensitivity()
    assert found.d_mean == pytest.approx(known.BEAM_D_MEAN, rel=0.1, abs=0)
    assert found.d_std == pytest.approx(known.BEAM_D_STD, rel=0.1, abs=0)
    assert problems.calls_made(problem) == sum(result.calls.values())
    assert al.load(store).sensitivity() == pickle.loads(pickle.dumps(result)).sensitivity() == found


def test_a_law_whose_ends_move_and_a_correlation_are_allowed_for():
    inputs = {"u": al.uniform(0, 1), "n": stats.poisson(1), "spare": al.normal(0, 1)}
    found = al.run(problem_of("0.8 - u", inputs=inputs, costs={"a": 0}), seed=0).sensitivity()
    assert found.d_mean == pytest.approx({"u": 1, "spare": 0}, rel=0.05)
    assert found.d_std["u"] == pytest.approx(0.3 * 12**0.5, rel=0.05)
    problem = problem_of("5 - x1 - x2", costs={"a": 0}, correlation={("x1", "x2"): 0.5})
    found, density = al.run(problem, seed=0).sensitivity(), stats.norm(0, 3**0.5).pdf(5)
    assert (found.d_mean["x2"], found.d_std["x2"]) == pytest.approx(
        (density, 2.5 * density), rel=0.05
    )


def test_a_predictions_std_holds_where_failure_begins(beam):
    # Only there do runs test it, and only for outputs that a limit state takes. Elsewhere a right
    # study's errors are several stds on some seeds, so the next test claims less.
    problem, _, result = beam
    rng, solve = np.random.default_rng(0), problem.simulators["model"].function.function
    sample = {name: problem.inputs[name].rvs(200_000, random_state=rng) for name in "bhLEp"}
    nearest = np.argsort(np.abs(solve(**sample)["sag"] - 0.02))[:50]
    points = {name: values[nearest] for name, values in sample.items()}
    found = result.predict(points)["sag"]
    assert np.sqrt(np.mean(((found.mean - solve(**points)["sag"]) / found.std) ** 2)) < 3


def test_every_output_is_predicted_and_less_surely_far_from_the_runs(beam):
    problem, _, result = beam
    rng = np.random.default_rng(0)
    points = {name: problem.inputs[name].rvs(50, random_state=rng) for name in "bhLEp"}
    truth, found = problem.simulators["model"].function.function(**points), result.predict(points)
    for name in ("sag", "test_sag"):
        assert found[name].mean == pytest.approx(truth[name], rel=0.01)
        far = result.predict(points | {"h": points["h"] / 2})[name]
        assert np.all(far.std / far.mean > found[name].std / found[name].mean)
    for wrong, words in (({"limit": 1}, "was 0.02 in every run"), ({"p": [1, 2]}, "must be 50")):
        with pytest.raises(ValueError, match=words):
            result.predict(points | wrong)
    with pytest.raises(ValueError, match="takes 'h'"):
        result.predict({"b": 0.15})


def test_arrays_are_predicted_from_arrays():
    model = al.Simulator(lambda x: np.cumsum(x), "y")
    problem = problem_of(
        "4 - y[2]", inputs={"x": al.array(al.normal(0, 1), 3)}, simulators={"m": model}
    )
    found = al.run(problem, seed=0).predict({"x": [[1, 0, 1], [0, 2, 0]]})["y"]
    np.testing.assert_allclose(found.mean, [[1, 1, 2], [0, 2, 2]], atol=1e-6)


def test_a_fields_terms_are_left_out_but_not_an_input_that_is_named_like_one():
    inputs = {"long.term1": al.normal(0, 1), "E": al.field(al.normal(0, 1), [0, 1], length=1e3)}
    problem = problem_of(
        lambda **given: 3 - given["long.term1"] - given["E"][0], inputs=inputs, costs={"a": 0}
    )
    found = al.run(problem, seed=0).sensitivity()
    assert found.d_mean == pytest.approx({"long.term1": stats.norm(0, 2**0.5).pdf(3)}, rel=0.1)
