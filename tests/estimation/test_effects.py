"""How far the errors of a surrogate may be taken to cancel."""

import numpy as np
import pytest

import alsys_dask as al
from alsys_dask.estimation.effects import coherence
from tests.support import problem_of


class WithoutCovariance:
    def fit(self, X, y):
        self.fitted = al.Kriging().fit(X, y)

    def predict(self, X, return_std=False):
        return self.fitted.predict(X, return_std=return_std)


@pytest.mark.parametrize(
    ("surrogate", "cancels"), [(al.Kriging(), True), (WithoutCovariance(), False)]
)
def test_only_a_surrogates_own_covariance_narrows_the_interval(surrogate, cancels):
    problem = problem_of(lambda x1, x2: 3 - np.hypot(x1, x2) + np.sin(2 * x1))
    model = al.run(problem, surrogate=surrogate, seed=0, budget=8)._state.model
    u = 2 * np.random.default_rng(0).standard_normal((50, 2))
    assert (coherence(model, u, {"a": np.ones(50)}) < 1) == cancels
