"""The fitted surrogate of one response, as the rest of the learner sees it."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import spatial, special

from alsys_dask import tuning
from alsys_dask._typing import Array
from alsys_dask.problem.inputs import InputSpace, Points
from alsys_dask.surrogates.calibration import LocalScale
from alsys_dask.surrogates.ensemble import Ensemble
from alsys_dask.surrogates.kernels import Kernel
from alsys_dask.surrogates.process import Process
from alsys_dask.surrogates.warps import Warp


class Latent(Protocol):
    """A Gaussian prediction at points of shape (m, d)."""

    def mean(self, points: Array) -> Array: ...
    def predict(self, points: Array) -> tuple[Array, Array]: ...
    def covariance(self, points: Array) -> Array: ...


@dataclass(frozen=True)
class FromEstimator:
    """An estimator, and the points that it was fitted at, as a latent prediction."""

    estimator: Any
    points: Array

    def mean(self, points: Array) -> Array:
        return np.ravel(self.estimator.predict(points))

    def predict(self, points: Array) -> tuple[Array, Array]:
        mean, std = self.estimator.predict(points, return_std=True)
        return np.ravel(mean), np.ravel(std)

    def covariance(self, points: Array) -> Array:
        if hasattr(self.estimator, "covariance"):
            return self.estimator.covariance(points)
        # Covariance only spreads a batch out, so a generic correlation will do.
        d, std = points.shape[1], self.predict(points)[1]
        correlation = Kernel("matern52", np.full(d, np.sqrt(d)))(points, points)
        return correlation * np.outer(std, std)


@dataclass(frozen=True)
class TwoLevels:
    """The map from a classifier's latent value to a response that has shown at most two values."""

    inside: float
    outside: float

    def inverse(self, latent: Array) -> Array:
        return np.where(latent > 0, self.inside, self.outside)


@dataclass(frozen=True)
class Coordinates:
    """A simulator's random inputs, each as its normal score or in standardised physical units."""

    columns: tuple[int, ...]
    physical: tuple[bool, ...]

    @classmethod
    def on_offer(cls, space: InputSpace, columns: list[int], scores: Array) -> list["Coordinates"]:
        """Return the distinct systems that can hold runs with these scores, shape (n, k)."""
        marginals = [space.marginals[column] for column in columns]
        outside = [not np.isfinite(column).all() for column in scores.T]
        # Scores stretch the ends of a bounded input without limit, which helps no model.
        first = [m.bounded or m.irregular or out for m, out in zip(marginals, outside, strict=True)]
        second = [marginal.family != "norm" for marginal in marginals]
        return [cls(tuple(columns), flags) for flags in dict.fromkeys(map(tuple, (first, second)))]

    def of(self, points: Points) -> Array:
        """Return the coordinates of points in the whole input space, shape (n, k)."""
        result = points.z[:, self.columns]
        frames = points.space.frames
        for i, column in enumerate(self.columns):
            marginal = frames.get(column) or points.space.marginals[column]
            if self.physical[i]:
                result[:, i] = (points.column(column) - marginal.median) / marginal.spread
            elif column in frames:
                result[:, i] = np.nan_to_num(marginal.score(points.column(column))).clip(-30, 30)
        return result

    def of_runs(self, space: InputSpace, x: Array, scores: Array) -> Array:
        """Return the coordinates of runs, from their values and scores of shape (n, k)."""
        medians = np.array([space.marginals[column].median for column in self.columns])
        spreads = np.array([space.marginals[column].spread for column in self.columns])
        return np.where(self.physical, (x - medians) / spreads, scores)


@dataclass(frozen=True)
class Response:
    """A latent Gaussian prediction, and the monotone map from it to the response.

    Attributes
    ----------
    version : hashable
        Equal for two responses only if they were fitted to the same runs.
    tails : float
        Factor on the standard deviation for having estimated it from few runs.
    inflation : float
        Further factor, from the errors of recent predictions.
    noise : float
        Standard deviation of the simulator's noise, in latent units.
    values : ndarray of shape (n,), optional
        The latent values that were fitted.
    calibration : float
        The root mean square of recent standardised residuals.
    local : LocalScale, optional
        Further factor, from the residuals of nearby runs.
    floor : float
        The least standard deviation that bands are drawn with.
    """

    simulator: str
    version: Hashable
    coordinates: Coordinates
    latent: Latent
    warp: Warp | TwoLevels
    tails: float = 1.0
    inflation: float = 1.0
    noise: float = 0.0
    values: Any = None
    calibration: float = 1.0
    local: LocalScale | None = None
    floor: float = 0.0

    def predict(self, points: Points) -> tuple[Array, Array]:
        """Return the latent mean, and the std that bands are drawn with; shapes (n,)."""
        mean, std, scale = self._predict(points)
        return mean, np.maximum(scale * self.cautious(std), self.floor)

    def predict_run(self, points: Points) -> tuple[Array, Array]:
        """Return the latent mean, and the error to expect of a run, noise included; shapes (n,)."""
        mean, std, scale = self._predict(points)
        return mean, scale * np.hypot(std, self.noise) * (self.tails * self.calibration)

    def chance_off_plateau(self, points: Points) -> Array:
        """Return the probability that a run does not saturate, shape (n,)."""
        if not isinstance(self.warp, Warp) or self.warp.limits is None:
            return np.ones(len(points))
        mean, std = self.predict(points)
        ends = np.array(self.warp.limits)
        ends[np.isfinite(ends)] = self.warp.forward(ends[np.isfinite(ends)])
        low, high = special.ndtr((ends[:, None] - mean) / np.maximum(std, 1e-100))
        return np.maximum(high - low, 1e-3)

    def _predict(self, points: Points) -> tuple[Array, Array, Array | float]:
        located = self.coordinates.of(points)
        return *self.latent.predict(located), self.local(located) if self.local else 1.0

    def cautious(self, std: Array) -> Array:
        """Widen the latent's own standard deviation to the one that bands are drawn with."""
        widened = std * (self.tails * self.inflation)
        return np.sqrt(widened**2 + (tuning.NOISE_IN_BAND * self.noise) ** 2)

    def members(self, points: Points, loo: bool) -> tuple[Array, Array, Array]:
        """Return an ensemble's weights, means and standard deviations, each of shape (members, n).

        Any other surrogate is an ensemble of one. With `loo`, the variance is corrected by the
        leave-one-out error of the nearest run (our reading of Morán et al. 2023, equation 5).
        """
        latent = self.latent
        if isinstance(latent, FromEstimator) and isinstance(latent.estimator, Ensemble):
            weights, means, stds = latent.estimator.parts(self.coordinates.of(points))
        else:
            means, stds = np.array(self.predict(points))[:, None]
            weights = np.ones_like(means)
        if loo and (held_out := self.leave_one_out()):
            places, errors, spreads = held_out
            nearest = spatial.KDTree(places).query(self.coordinates.of(points))[1]
            stds = stds * np.hypot(1, errors / np.maximum(spreads, 1e-100))[nearest]
        return weights, means, stds

    def leave_one_out(self) -> tuple[Array, Array, Array] | None:
        """Return the runs' coordinates, latent errors and stds, if the surrogate can."""
        latent = self.latent
        if isinstance(latent, Process) and isinstance(self.warp, Warp):
            # Censored runs come last, and have no value to be compared with.
            n, (errors, stds) = len(self.values), latent.leave_one_out()
            return latent.points[:n], errors[:n], stds[:n]
        if isinstance(latent, FromEstimator) and hasattr(latent.estimator, "leave_one_out"):
            errors, stds = latent.estimator.leave_one_out()
            return latent.points, errors, stds
        return None

    def standardised_residual(self, point: Points, value: float) -> float:
        """Return the residual at one point, over its standard deviation before inflation."""
        mean, std = self.predict_run(point)
        # An exact polynomial is not refuted by the rounding of the new value itself.
        spread = max(float(std[0]) / self.calibration, 1e-4)
        if isinstance(self.warp, TwoLevels):
            if value == self.warp.inverse(mean)[0]:
                return 0.0
            known = value in (self.warp.inside, self.warp.outside)
            return float(abs(mean[0]) / spread) if known else 0.0
        error = (self.warp.forward(np.array([value])) - mean)[0] / spread
        low, high = self.warp.limits or (-np.inf, np.inf)
        # A run on a plateau contradicts only a prediction that falls short of it.
        error = min(error, 0) if value == low else max(error, 0) if value == high else error
        return float(np.clip(error, -1e9, 1e9))


def validity_name(simulator: str) -> str:
    """Return the name of the response that is positive where a simulator gives values."""
    return f"<{simulator} gives a value>"
