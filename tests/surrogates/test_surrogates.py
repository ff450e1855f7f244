import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize
from sklearn.gaussian_process import kernels as reference
from sklearn.utils.estimator_checks import parametrize_with_checks

import alsys_dask as al
from alsys_dask.sampling.chunks import one_thread
from alsys_dask.surrogates.classifier import fit_boundary
from alsys_dask.surrogates.exact import exact_polynomial, rounding_errors
from alsys_dask.surrogates.kernels import KERNELS, Kernel
from alsys_dask.surrogates.likelihood import Likelihood
from alsys_dask.surrogates.process import Process
from alsys_dask.surrogates.trends import polynomials

MODELS = [
    al.Kriging(),
    al.Kriging("gaussian", "linear"),
    al.Kriging("matern32", "quadratic"),
    al.PCKriging(),
]
SCALES = np.array([0.7, 1.9])


def sample(n, d=2, seed=0):
    points = np.random.default_rng(seed).uniform(-2, 2, (n, d))
    return points, np.sin(2 * points[:, 0]) + points[:, -1] ** 2


@parametrize_with_checks([al.Kriging(), al.PCKriging(degree=1), al.AutoKriging()])
def test_scikit_learn_conventions(estimator, check, monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")
    with one_thread():  # As in a study; threads that share two cores with other tests crawl.
        check(estimator)


@pytest.mark.parametrize(
    ("name", "nu"), [("gaussian", np.inf), ("matern52", 2.5), ("matern32", 1.5)]
)
def test_kernels_agree_with_scikit_learn(name, nu):
    first, second = sample(7)[0], sample(9, seed=1)[0]
    expected = reference.Matern(SCALES, nu=nu)(first, second)
    np.testing.assert_allclose(Kernel(name, SCALES)(first, second), expected, atol=1e-12)


def test_prediction_solves_the_kriging_system_across_blocks():
    (points, values), new = sample(20), sample(4000, seed=1)[0]
    kernel, trend = Kernel("matern52", SCALES, (0.0, 0.3, 0.2, 0.1)), polynomials(2, 1)
    process = Process(points, values, kernel, trend)
    system = np.block(
        [[kernel(points, points), trend(points)], [trend(points).T, np.zeros((3, 3))]]
    )
    right = np.vstack([kernel(points, new), trend(new).T])
    weights = np.linalg.solve(system, right)
    mean, deviation = process.predict(new)
    variance = process.variance * (kernel.diagonal(new) - np.sum(weights * right, axis=0))
    np.testing.assert_allclose(mean, values @ weights[:20], atol=1e-7)
    np.testing.assert_allclose(deviation**2, variance, atol=1e-7)
    np.testing.assert_allclose(process.covariance(new[:9]).diagonal(), variance[:9], atol=1e-7)


@pytest.mark.parametrize("name", KERNELS)
def test_leave_one_out_equals_refitting(name):
    points, values = sample(15)
    kernel, trend = Kernel(name, SCALES), polynomials(2, 1)
    whole = Process(points, values, kernel, trend)
    errors, deviations = whole.leave_one_out()
    for i in range(15):
        rest = np.arange(15) != i
        refit = Process(points[rest], values[rest], kernel, trend, variance=whole.variance)
        mean, deviation = refit.predict(points[[i]])
        assert errors[i] == pytest.approx(values[i] - mean[0], abs=1e-6)
        assert deviations[i] == pytest.approx(deviation[0], rel=1e-4)


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("extras", [False, True])
def test_likelihood_gradient_equals_finite_differences(name, extras):
    likelihood = Likelihood(*sample(14, 3), name, polynomials(3, 1), extras, extras)
    at = np.array([0.1, 0.5, -0.2] + [-1.0, 0.4, -0.3, -5.0] * extras)
    expected = optimize.approx_fprime(at, lambda p: likelihood(p)[0], 1e-6)
    np.testing.assert_allclose(likelihood(at)[1], expected, atol=2e-4)


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_models_interpolate_and_predict_within_their_deviation(model):
    (points, values), (new, truth) = sample(50), sample(500, seed=1)
    mean, deviation = model.fit(points, values).predict(new, return_std=True)
    np.testing.assert_allclose(model.predict(points), values, atol=1e-3)
    assert np.sqrt(np.mean((mean - truth) ** 2)) < 0.05
    assert np.mean(np.abs(mean - truth) < 3 * deviation) > 0.9


@settings(max_examples=15)
@given(st.sampled_from(MODELS[:3]), st.integers(-100, 100), st.integers(-100, 100))
def test_units_change_nothing(model, x_power, y_power):
    (points, values), new = sample(15), sample(20, seed=1)[0]
    expected = model.fit(points, values).predict(new, return_std=True)
    units = np.array([10.0**x_power, 1])
    model.fit((points + 5) * units, values * 10.0**y_power)
    found = model.predict((new + 5) * units, return_std=True)
    np.testing.assert_allclose(np.array(found) / 10.0**y_power, expected, atol=1e-3)


@pytest.mark.parametrize("model", MODELS, ids=str)
@pytest.mark.parametrize("case", ["repeated", "close", "constant", "flat input", "one point"])
def test_awkward_data_gives_finite_predictions(model, case):
    points, values = sample(1 if case == "one point" else 12)
    if case in ("repeated", "close"):
        points = np.vstack([points, points[:3] + 1e-12 * (case == "close")])
        values = np.append(values, values[:3])
    elif case == "constant":
        values = np.full(12, 7.3)
    elif case == "flat input":
        points[:, 1] = 4.0
    beside = np.vstack([points, points + 1e-9])
    mean, deviation = model.fit(points, values).predict(beside, return_std=True)
    np.testing.assert_allclose(mean, np.tile(values, 2), atol=1e-2)
    assert np.all((deviation >= 0) & (deviation < 1e-2))
    assert model.leave_one_out()[0].shape == values.shape


def test_noise_is_smoothed_when_asked():
    (points, values), (new, truth) = sample(150), sample(300, seed=1)
    noisy = values + 0.05 * np.random.default_rng(2).standard_normal(150)
    assert np.std(al.Kriging(noise=True).fit(points, noisy).predict(new) - truth) < 0.04


def test_pc_kriging_finds_a_polynomial_and_extrapolates_it():
    points = sample(14, 3)[0]
    model = al.PCKriging().fit(points, 1 + points[:, 0] * points[:, 1] - points[:, 2] ** 2)
    assert model.predict([[10.0, 20.0, 5.0]])[0] == pytest.approx(176)


@given(st.integers(0, 1000), st.integers(5, 30), st.integers(1, 5))
def test_only_a_true_polynomial_is_called_exact(seed, n, d):
    points = sample(n + d, d, seed)[0]
    plane = points @ np.arange(1, d + 1)
    np.testing.assert_allclose(
        exact_polynomial(points, plane).mean(3 * points), 3 * plane, atol=1e-8
    )
    assert exact_polynomial(points, plane + 1e-4 * np.sin(9 * points[:, 0])) is None
    assert exact_polynomial(points, np.maximum(plane, np.median(plane))) is None


def test_a_boundary_is_learned_from_labels():
    points, new = sample(80)[0], sample(2000, seed=1)[0]
    mean, deviation = fit_boundary(points, points.sum(axis=1) < 1).predict(new)
    wrong = (mean > 0) != (new.sum(axis=1) < 1)
    sure = np.abs(mean) > 2 * deviation
    assert sure.mean() > 0.85
    assert np.mean(wrong & sure) < 0.003


def test_the_default_surrogate_stands_alone_and_knows_its_error():
    rng = np.random.default_rng(0)
    X, fresh = (np.exp(0.3 * rng.standard_normal((n, 3))) * [1e5, 2, 0.01] for n in (40, 500))

    def sag(x):
        return x[:, 0] / x[:, 1] ** 3 / (x[:, 2] + 0.005)

    model = al.AutoKriging().fit(X, [float(f"{value:.6g}") for value in sag(X)])
    mean, std = model.predict(fresh, return_std=True)
    assert np.quantile(np.abs(mean / sag(fresh) - 1), 0.9) < 0.01
    assert np.mean(np.abs(mean - sag(fresh)) < 3 * std) > 0.8


@pytest.mark.parametrize("form", [".6g", ".4f", ".4e"])
@pytest.mark.parametrize("seed", range(3))
def test_a_polynomial_is_known_through_its_rounding_and_a_near_one_is_not(form, seed):
    points = sample(12, seed=seed)[0]
    exact = 5 + points[:, 0] - 0.3 * points.prod(axis=1)

    def found(values):
        printed = np.array([float(format(value, form)) for value in values])
        return exact_polynomial(points, printed, rounding_errors(printed))

    mean, std = found(exact).predict(np.array([[3.0, 3.0]]))
    assert abs(mean[0] - 5.3) < 3 * std[0] < 0.01
    assert found(exact + 0.01 * np.sin(9 * points[:, 1])) is None


def test_a_ridge_along_a_combination_of_inputs_is_learned():
    points, fresh = np.split(np.random.default_rng(0).standard_normal((480, 6)), [80])

    def resonance(x):
        return 1 / (1 + (x[:, :4] @ [1, -1, 1, -1]) ** 2) + 0.1 * x[:, 4]

    model = al.AutoKriging().fit(points, resonance(points))
    assert np.mean(np.abs(model.predict(fresh) - resonance(fresh))) < 0.02


@pytest.mark.parametrize("name", ["gaussian", "matern52", "matern32"])
def test_the_compiled_kernel_agrees_with_numpy_to_rounding(name):
    rng = np.random.default_rng(0)
    first, second = rng.standard_normal((40, 3)), rng.standard_normal((1000, 3))
    second *= np.geomspace(1e-3, 300, 1000)[:, None]
    for polynomial in (None, (0.5, 1.0, 0.1, 0.2)):
        kernel = Kernel(name, np.array([0.5, 1, 2]), polynomial)
        small = np.hstack([kernel(first, block) for block in np.split(second, 10)])
        np.testing.assert_allclose(kernel(first, second), small, rtol=1e-11, atol=1e-290)


@given(
    name=st.sampled_from(["gaussian", "matern52", "matern32"]),
    polynomial=st.sampled_from([None, (0.5, 1.0, 0.1, 0.2)]),
    n=st.integers(20, 70),
    d=st.integers(1, 4),
    degree=st.integers(0, 2),
    m=st.integers(3990, 4020),
)
def test_a_large_prediction_agrees_with_the_kriging_equations(name, polynomial, n, d, degree, m):
    rng = np.random.default_rng(n)
    points, new = rng.standard_normal((n, d)), 2 * rng.standard_normal((m, d))
    values, kernel = np.sin(points).sum(axis=1), Kernel(name, rng.uniform(0.5, 2, d), polynomial)
    trend = polynomials(d, degree)
    process = Process(points, values, kernel, trend, noise=1e-3, variance=1.0)
    terms = trend(points)
    matrix = kernel(points, points) + process.noise * np.eye(n)
    bordered = np.block([[matrix, terms], [terms.T, np.zeros((len(trend),) * 2)]])
    right = np.vstack([kernel(points, new), trend(new).T])
    weights = np.linalg.solve(bordered, right)
    mean, std = process.predict(new)
    np.testing.assert_allclose(mean, values @ weights[:n], rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(process.mean(new), mean, rtol=1e-12, atol=1e-12)
    variance = kernel.diagonal(new) - np.sum(weights * right, axis=0)
    np.testing.assert_allclose(std**2, variance, rtol=1e-6, atol=1e-6)
