"""The default surrogate, as a scikit-learn regressor."""

from collections.abc import Hashable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from alsys_dask import tuning
from alsys_dask._typing import Array
from alsys_dask.surrogates.exact import Polynomial, exact_polynomial
from alsys_dask.surrogates.preparation import centre_and_scale, coincident, merge
from alsys_dask.surrogates.process import Process
from alsys_dask.surrogates.selection import Recipe, select
from alsys_dask.surrogates.warps import Warp


class AutoKriging(RegressorMixin, BaseEstimator):
    """Kriging whose coordinates, output warp, kernel and noise are chosen by their evidence.

    It is what a study fits by default. On its own it is offered the inputs as they are, and with
    logarithms of the positive ones; in a study, their normal scores and their physical units.

    Examples
    --------
    >>> X = np.random.default_rng(0).uniform(1, 3, (30, 2))
    >>> model = al.AutoKriging().fit(X, X[:, 0] / X[:, 1] ** 3)
    >>> mean, std = model.predict([[2.0, 2.0]], return_std=True)
    >>> mean.round(2)
    array([0.25])
    """

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit to points X, shape (n, d), and values y, (n,). Repeated points are averaged."""
        points, values = validate_data(self, X, y, dtype=np.float64, y_numeric=True)
        self._floor = np.maximum(points.min(axis=0), 0) / 2
        self._scalings = [centre_and_scale(view) for view in self._raw_views(points)]
        views = self._views(points)
        first, values = merge(coincident(views[0]), values.astype(float))
        return self._fit_views([view[first] for view in views], values, {})

    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:
        """Return the prediction at X, shape (m,); with `return_std`, also its standard deviation.

        Under a warp they are the median, and half the distance from the 16% to the 84% quantile.
        """
        check_is_fitted(self)
        points = self._views(validate_data(self, X, dtype=np.float64, reset=False))[self._view]
        mean, std = self._latent.predict(points)
        low, middle, high = self._warp.inverse(mean + np.outer([-1, 0, 1], std))
        return (middle, (high - low) / 2) if return_std else middle

    def _raw_views(self, points: Array) -> list[Array]:
        """Below half the least value fitted, a logarithm goes on as a straight line."""
        floor = np.where(self._floor > 0, self._floor, 1)
        logs = np.log(np.maximum(points, floor)) + np.minimum(points / floor - 1, 0)
        return [points, np.where(self._floor > 0, logs, points)][: 1 + int(self._floor.any())]

    def _views(self, points: Array) -> list[Array]:
        pairs = zip(self._raw_views(points), self._scalings, strict=True)
        return [(view - centre) / scale for view, (centre, scale) in pairs]

    def _fit_views(self, views: list[Array], values: Array, cache: dict[Hashable, Recipe]) -> Self:
        """Fit to distinct points, given in several systems of coordinates of about unit scale."""
        self._warp, self._noise = Warp.of(values), 0.0
        self._latent: Polynomial | Process
        for view, points in enumerate(views):
            if polynomial := exact_polynomial(points, self._warp.forward(values)):
                self._view, self._latent = view, polynomial
                return self
        count = _checkpoint(len(values))
        key = (values[:count].tobytes(), *(points[:count].tobytes() for points in views))
        if key not in cache:
            cache[key] = select([points[:count] for points in views], values[:count])
        self._view, self._warp = cache[key].form.coordinates, cache[key].warp
        self._latent = process = cache[key].condition(views, values)
        self._noise = float(np.sqrt(process.noise * process.variance))
        return self


def _checkpoint(n: int) -> int:
    """The last size of the experimental design, up to n, at which the model is chosen afresh."""
    count = 1
    while (following := count + max(count // tuning.RESELECT_EVERY, 1)) <= n:
        count = following
    return count
