"""Universal Kriging as a scikit-learn regressor."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from alsys_dask._typing import Array
from alsys_dask.problem.checks import require_known
from alsys_dask.surrogates.kernels import KERNELS
from alsys_dask.surrogates.likelihood import Likelihood
from alsys_dask.surrogates.preparation import centre_and_scale, coincident, merge
from alsys_dask.surrogates.process import Process
from alsys_dask.surrogates.trends import polynomials, size

_TREND_DEGREES = {"constant": 0, "linear": 1, "quadratic": 2}


class BaseKriging(RegressorMixin, BaseEstimator):
    """Scaling, repeated points and prediction, for any way of choosing the process."""

    kernel: str

    def _select(self, points: Array, values: Array) -> Process:
        """Return the process for standardised, distinct points."""
        raise NotImplementedError

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit to points X, shape (n, d), and values y, (n,). Repeated points are averaged."""
        require_known(self.kernel, KERNELS, "kernel")
        points, values = validate_data(self, X, y, dtype=np.float64, y_numeric=True)
        self._x_centre, self._x_scale = centre_and_scale(points)
        self._y_centre, self._y_scale = centre_and_scale(values)
        points = (points - self._x_centre) / self._x_scale
        self._labels = coincident(points)
        first, values = merge(self._labels, (values - self._y_centre) / self._y_scale)
        self._process = self._select(points[first], values)
        self.length_scales_ = self._process.kernel.length_scales * self._x_scale
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:
        """Return the mean at X, shape (m,); with `return_std`, the mean and the std."""
        points = self._standardise(X)
        if not return_std:
            return self._y_centre + self._y_scale * self._process.mean(points)
        mean, std = self._process.predict(points)
        return self._y_centre + self._y_scale * mean, self._y_scale * std

    def covariance(self, X: ArrayLike) -> Array:
        """Return the posterior covariance between the points X, shape (m, m)."""
        points = self._standardise(X)
        return self._y_scale**2 * self._process.covariance(points)

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return each training value minus its prediction from the others, and its std.

        Both have shape (n,). Repeated points are left out together.
        """
        check_is_fitted(self)
        errors, stds = self._process.leave_one_out()
        return self._y_scale * errors[self._labels], self._y_scale * stds[self._labels]

    def _against(self, anchors: Array) -> Callable[[Array], tuple[Array, Array, Array]]:
        """As `Process.against`, in the units of X and y."""
        predict = self._process.against(self._standardise(anchors))

        def scaled(points: Array) -> tuple[Array, Array, Array]:
            mean, std, covariance = predict((points - self._x_centre) / self._x_scale)
            scale = self._y_scale
            return self._y_centre + scale * mean, scale * std, scale**2 * covariance

        return scaled

    def _standardise(self, X: ArrayLike) -> Array:
        check_is_fitted(self)
        points = validate_data(self, X, dtype=np.float64, reset=False)
        # By column, since NumPy is slow along a short last axis.
        columns = np.subtract(points.T, self._x_centre[:, None], order="C")
        columns *= 1 / self._x_scale[:, None]
        return columns.T


class Kriging(BaseKriging):
    """Universal Kriging with one length scale per input, fitted by restricted likelihood.

    Parameters
    ----------
    kernel : {"matern52", "gaussian", "matern32"}
    trend : {"constant", "linear", "quadratic"}
        Lowered while there are too few points to leave two degrees of freedom.
    noise : bool
        Whether to estimate a noise level rather than interpolate.

    Attributes
    ----------
    length_scales_ : ndarray of shape (d,)
        In the units of X.
    log_evidence_ : float
        The log posterior density at its mode, up to a constant that depends on data and trend.

    Examples
    --------
    >>> X = np.linspace(0, 3, 12)[:, None]
    >>> model = al.Kriging("gaussian").fit(X, np.sin(X[:, 0]))
    >>> model.predict([[1.0]]).round(2)
    array([0.84])
    """

    def __init__(self, kernel: str = "matern52", trend: str = "constant", noise: bool = False):
        self.kernel = kernel
        self.trend = trend
        self.noise = noise

    def _select(self, points: Array, values: Array) -> Process:
        require_known(self.trend, _TREND_DEGREES, "trend")
        n, d = points.shape
        degree = _TREND_DEGREES[self.trend]
        while degree and size(d, degree) > n - 2:
            degree -= 1
        trend = polynomials(d, degree).independent(points)
        fit = Likelihood(points, values, self.kernel, trend, noisy=bool(self.noise)).maximise()
        self.log_evidence_ = -fit.misfit
        return Process(points, values, fit.kernel, trend, fit.noise)
