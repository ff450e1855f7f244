"""Correction runs, against the truth."""

import numpy as np
import pandas as pd
import pytest

import alsys_dask as al
from alsys_dask.estimation.margin import Margin
from tests.support import problem_of, tail


@pytest.mark.parametrize("beta", [2.8, 3.2])
def test_trials_measure_the_truth_from_a_surrogate_of_another_function(beta):
    rng = np.random.default_rng(0)
    x = 2.5 * rng.standard_normal((60, 2))
    data = pd.DataFrame({"x1": x[:, 0], "x2": x[:, 1], "a": 3 - x[:, 0] + rng.normal(0, 0.3, 60)})
    state = al.Learner(problem_of("x1 + x2"), data=data, seed=0)._loop._state
    margin = Margin.of(state.assess(), rng)
    trials = [trial.draw for trial in margin.draw(20_000, rng, "", 0)]
    assert len({tuple(trial.at) for trial in trials}) == len(trials) < 20_000
    estimates = [
        margin.pfs[0] + ((trial.at[0] > beta) - trial.expected[0]) * trial.ratio
        for trial in trials
        for _ in range(trial.draws)
    ]
    assert margin.pfs[0] != pytest.approx(tail(beta), rel=0.15)
    assert np.mean(estimates) == pytest.approx(tail(beta), rel=0.1)


def test_corrections_serve_several_simulators_and_events_in_batches():
    margins = "where(x2 > 0, 2.6, 3) - x1", "where(x4 > 0, 2.8, 3.3) - x3"
    problem = problem_of(*margins, inputs=4, events={"either": "series(a, b)", "second": "b"})
    a, b = (tail(2.6) + tail(3)) / 2, (tail(2.8) + tail(3.3)) / 2
    errors = []
    for seed in range(3):
        result = al.run(problem, seed=seed, batch=8, synchronous=True, tolerance=0.1)
        assert result.converged
        assert {run.simulator for run in result.runs if run.purpose == "correct"} == {"a", "b"}
        for found, truth in zip(result.events.values(), (a + b - a * b, b), strict=True):
            errors.append(abs(np.mean(found.interval) - truth) / (np.ptp(found.interval) / 2))
    # The events of one study err together. One 95% interval in twenty misses, so the claim is 3.9
    # standard errors for each, which right ones break less than once in a thousand.
    assert max(errors) <= 2
    assert np.median(errors) <= 1
