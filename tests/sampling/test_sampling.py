import numpy as np
import pytest
from scipy import stats

from alsys_dask.sampling.importance import Component, Mixture, fit_mixture
from alsys_dask.sampling.subset import subset_simulation
from tests.support import tail


def test_subset_simulation_is_unbiased_and_knows_its_own_error():
    estimates, variances, naive = [], [], []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        population, values = subset_simulation(lambda u: 8 - u.sum(axis=1), 4, rng, 4000, 4)
        estimate, variance = population.estimate(values <= 0)
        estimates.append(estimate)
        variances.append(variance)
        naive.append(estimate**2 * np.log(estimate) / np.log(0.25) * 3 / 4000)
    assert np.mean(estimates) == pytest.approx(tail(4), rel=0.04)
    assert np.sqrt(np.mean(variances)) == pytest.approx(np.std(estimates), rel=0.15)
    # The chains' correlation matters here: ignoring it would fail the check above.
    assert np.sqrt(np.mean(naive)) < 0.7 * np.std(estimates)


def test_subset_simulation_crosses_a_plateau():
    rng = np.random.default_rng(0)
    population, values = subset_simulation(
        lambda u: np.where(u[:, 0] > 4.5, -1, 1), 2, rng, 20_000, 4
    )
    assert population.estimate(values <= 0)[0] == pytest.approx(tail(4.5), rel=0.3)


def test_a_mixture_weighs_its_points_by_their_true_density():
    axes = np.array([[0.6, 0.8, 0.0]])
    shaped = Component(3.0, np.array([1.0, -2.0, 0.5]), 1.3, axes, np.array([0.4]))
    population = Mixture([shaped, Component.round(1.0, np.zeros(3), 2.0)]).draw(
        50_000, np.random.default_rng(0)
    )
    u = population.points
    covariance = 1.3**2 * np.eye(3) + (0.4**2 - 1.3**2) * axes.T @ axes
    normal = stats.multivariate_normal
    density = 0.75 * normal(shaped.mean, covariance).pdf(u) + 0.25 * normal(np.zeros(3), 4).pdf(u)
    np.testing.assert_allclose(population.weights * 50_000, normal(np.zeros(3)).pdf(u) / density)
    assert population.weights.sum() == pytest.approx(1, abs=0.05)


def test_a_fitted_mixture_covers_every_region():
    def margin(u):
        return 5 - np.abs(u[:, 0])

    rng = np.random.default_rng(0)
    chains, values = subset_simulation(margin, 5, rng, 4000, 5)
    rows, masses = chains.resample(values <= 0, 500, rng)
    population = fit_mixture(chains.points[rows], masses, 0.3, 8).draw(100_000, rng)
    estimate, variance = population.estimate(margin(population.points) <= 0)
    assert np.sqrt(variance) < 0.012 * estimate
    assert abs(estimate - 2 * tail(5)) < 3 * np.sqrt(variance)
