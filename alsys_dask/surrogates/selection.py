"""The default surrogate: coordinates, output warp, kernel and noise, chosen by their evidence."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from alsys_dask._typing import Array
from alsys_dask.surrogates.likelihood import Fit, Likelihood
from alsys_dask.surrogates.preparation import centre_and_scale
from alsys_dask.surrogates.process import Process
from alsys_dask.surrogates.trends import polynomials

# Log evidence by which a choice must beat the plainer, or the more cautious, one.
_WARP_PENALTY, _NOISE_PENALTY = 3.0, 4.0
_KERNEL_PENALTY = {"matern32": 0.0, "matern52": 0.0, "gaussian": 2.0}
# Beyond this many points, parameters are fitted on a subset: the cost is cubic.
_MAX_FITTED = 240


@dataclass(frozen=True)
class Warp:
    """The monotone map from a response to a latent value of unit scale.

    With a `knee`, the response first goes through ``asinh(y / knee)``: like a logarithm for large
    values, yet free to change sign.
    """

    knee: float | None
    centre: float
    scale: float

    @classmethod
    def of(cls, values: Array, knee: float | None = None) -> "Warp":
        """Return the warp that standardises these values."""
        centre, scale = centre_and_scale(cls(knee, 0.0, 1.0).forward(values))
        return cls(knee, float(centre), float(scale))

    def forward(self, values: Array) -> Array:
        """Map responses to latent values."""
        bent = values if self.knee is None else np.arcsinh(values / self.knee)
        return (bent - self.centre) / self.scale

    def inverse(self, latent: Array) -> Array:
        """Map latent values to responses."""
        bent = self.centre + self.scale * latent
        return bent if self.knee is None else self.knee * np.sinh(np.clip(bent, -60, 60))

    def log_stretch(self, values: Array) -> Array:
        """Return the logarithm of the response's derivative by the latent value."""
        slope = np.ones_like(values) if self.knee is None else np.hypot(values, self.knee)
        return np.log(slope) + np.log(self.scale)


@dataclass(frozen=True)
class Recipe:
    """A fitted choice of model, which can be conditioned on more data than it was chosen for."""

    coordinates: int
    warp: Warp
    fit: Fit
    misfit: float

    def condition(self, candidates: Sequence[Array], values: Array) -> Process:
        """Return the latent process given the values."""
        points = candidates[self.coordinates]
        trend = polynomials(points.shape[1], 0)
        return Process(points, self.warp.forward(values), self.fit.kernel, trend, self.fit.noise)


def select(candidates: Sequence[Array], values: Array) -> Recipe:
    """Choose a model, one aspect at a time.

    Parameters
    ----------
    candidates : sequence of ndarray of shape (n, d)
        The same points in each system of coordinates on offer.
    values : ndarray of shape (n,)
    """
    n, d = candidates[0].shape
    rows = np.linspace(0, n - 1, min(n, max(_MAX_FITTED, 4 * d))).round().astype(int)
    values = values[rows]
    plain = Warp.of(values)

    def attempt(
        coordinates: int, warp: Warp, kernel: str, start: Fit | None = None, noisy: bool = False
    ) -> Recipe:
        points, trend = candidates[coordinates][rows], polynomials(d, 0)
        fit = Likelihood(points, warp.forward(values), kernel, trend, True, noisy).maximise(start)
        # The Jacobian makes likelihoods of differently warped values comparable.
        stretch = warp.log_stretch(values) - np.log(plain.scale)
        misfit = fit.misfit + stretch.mean() * (len(values) - 1) + _KERNEL_PENALTY[kernel]
        misfit += _WARP_PENALTY * (warp.knee is not None) + _NOISE_PENALTY * noisy
        return Recipe(coordinates, warp, fit, misfit)

    def best(*recipes: Recipe) -> Recipe:
        return min(recipes, key=lambda recipe: recipe.misfit)

    systems = range(len(candidates))
    chosen = best(*(attempt(system, plain, "matern52") for system in systems))
    if n >= d + 4:
        for knee in _knees(values):
            # A logarithm turns products into sums, in the first coordinates above all.
            for system in {0, chosen.coordinates}:
                chosen = best(chosen, attempt(system, Warp.of(values, knee), "matern52"))
    system, warp, start = chosen.coordinates, chosen.warp, chosen.fit
    chosen = best(chosen, *(attempt(system, warp, k, start) for k in ("matern32", "gaussian")))
    if n >= d + 6:
        chosen = best(chosen, attempt(system, warp, "matern52", noisy=True))
    return chosen


def _knees(values: Array) -> list[float]:
    sizes = np.abs(values[values != 0])
    if not len(sizes):
        return []
    if values.min() > 0 or values.max() < 0:
        return [0.2 * float(sizes.min())]
    # Runs gather at the zero level, so the typical size is taken among the first, spread-out ones.
    typical = float(np.median(sizes[:10]))
    return [0.5 * typical] + [0.02 * typical] * bool(
        sizes.max() > 20 * typical or typical > 50 * np.median(sizes)
    )
