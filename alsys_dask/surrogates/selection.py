"""The default surrogate: coordinates, output warp, kernel and noise, chosen by their evidence."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from alsys_dask._typing import Array
from alsys_dask.surrogates.likelihood import Fit, Likelihood
from alsys_dask.surrogates.process import Process
from alsys_dask.surrogates.trends import polynomials
from alsys_dask.surrogates.warps import SplineSearch, Warp

# Log evidence by which a choice must beat the plainer, or the more cautious, one.
_KNEE_PENALTY, _SPLINE_PENALTY, _NOISE_PENALTY = 3.0, 3.0, 4.0
_KERNEL_PENALTY = {"matern32": 0.0, "matern52": 0.0, "gaussian": 2.0}
# Beyond this many points, parameters are fitted on a subset: the cost is cubic.
_MAX_FITTED = 240
_MAX_KNOTS = 12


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

    knots = min((len(np.unique(values)) - d - 2) // 2, _MAX_KNOTS)

    def attempt(
        coordinates: int,
        knee: float | None = None,
        bent: bool = False,
        kernel: str = "matern52",
        start: Fit | None = None,
        noisy: bool = False,
    ) -> Recipe:
        points, trend, warp = (
            candidates[coordinates][rows],
            polynomials(d, 0),
            Warp.of(values, knee),
        )
        latent = warp.forward(values)
        splines = SplineSearch(latent, knots) if bent else None
        fit = Likelihood(points, latent, kernel, trend, True, noisy, splines).maximise(start)
        # The Jacobian makes likelihoods of differently warped values comparable.
        stretch = warp.log_stretch(values) - np.log(plain.scale)
        misfit = fit.misfit + stretch.mean() * (len(values) - 1) + _KERNEL_PENALTY[kernel]
        misfit += _KNEE_PENALTY * (knee is not None) + _NOISE_PENALTY * noisy
        if splines is not None:
            warp = replace(warp, spline=splines.spline)
            misfit += splines.complexity() + _SPLINE_PENALTY
        return Recipe(coordinates, warp, fit, misfit)

    def best(*recipes: Recipe) -> Recipe:
        return min(recipes, key=lambda recipe: recipe.misfit)

    chosen = best(*map(attempt, range(len(candidates))))
    if n >= d + 4:
        # A logarithm turns products into sums, in the first coordinates above all.
        systems = {0, chosen.coordinates}
        chosen = best(chosen, *(attempt(s, knee) for knee in _knees(values) for s in systems))
    if knots >= 3:
        chosen = best(chosen, *(attempt(s, chosen.warp.knee, True) for s in range(len(candidates))))
    form = chosen.coordinates, chosen.warp.knee, chosen.warp.spline is not None
    chosen = best(chosen, *(attempt(*form, k, chosen.fit) for k in ("matern32", "gaussian")))
    if n >= d + 6:
        chosen = best(chosen, attempt(*form, noisy=True))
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
