"""The default surrogate: coordinates, output warp, kernel and noise, chosen by their evidence."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from alsys_dask import tuning
from alsys_dask._typing import Array
from alsys_dask.surrogates.likelihood import Fit, Likelihood
from alsys_dask.surrogates.process import Process
from alsys_dask.surrogates.trends import polynomials
from alsys_dask.surrogates.warps import SplineSearch, Warp


@dataclass(frozen=True)
class Form:
    """One kind of model; `Warp` and `Likelihood` say what the fields do."""

    coordinates: int = 0
    kernel: str = "matern52"
    knee: float | None = None
    bent: bool = False
    noisy: bool = False
    tied: bool = False

    def penalty(self, dimension: int) -> float:
        """Return the log evidence by which it must beat the plainest, most cautious form."""
        warps = (self.knee is not None) + self.bent
        free_scales = 0 if self.tied else dimension
        counts = warps, self.noisy, self.kernel == "gaussian", free_scales
        return sum(n * each for n, each in zip(counts, tuning.PENALTY.values(), strict=True))


@dataclass(frozen=True)
class Recipe:
    """A fitted choice of model, which can be conditioned on more data than it was chosen for."""

    form: Form
    warp: Warp
    fit: Fit
    misfit: float

    def condition(self, candidates: Sequence[Array], values: Array) -> Process:
        """Return the latent process given the values."""
        points = candidates[self.form.coordinates]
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
    rows = np.linspace(0, n - 1, min(n, max(tuning.MOST_FITTED, 4 * d))).round().astype(int)
    values = values[rows]
    plain = Warp.of(values)

    knots = min((len(np.unique(values)) - d - 2) // 2, tuning.MOST_KNOTS)

    def attempt(form: Form, start: Fit | None = None) -> Recipe:
        points, warp = candidates[form.coordinates][rows], Warp.of(values, form.knee)
        latent, trend = warp.forward(values), polynomials(d, 0)
        splines = SplineSearch(latent, knots) if form.bent else None
        likelihood = Likelihood(
            points, latent, form.kernel, trend, True, form.noisy, splines, form.tied
        )
        fit = likelihood.maximise(start)
        # The Jacobian makes likelihoods of differently warped values comparable.
        stretch = warp.log_stretch(values) - np.log(plain.scale)
        misfit = fit.misfit + stretch.mean() * (len(values) - 1) + form.penalty(d)
        if splines is not None:
            warp = replace(warp, spline=splines.spline)
            misfit += splines.complexity()
        return Recipe(form, warp, fit, misfit)

    def improve(recipe: Recipe, *changes: dict[str, Any], warm: bool = False) -> Recipe:
        forms = [replace(recipe.form, **change) for change in changes]
        rivals = [attempt(form, recipe.fit if warm else None) for form in forms]
        return min([recipe, *rivals], key=lambda rival: rival.misfit)

    systems = range(len(candidates))
    best = improve(attempt(Form()), *({"coordinates": system} for system in systems[1:]))
    if d >= tuning.TIED_FROM_INPUTS:
        best = improve(best, *({"coordinates": system, "tied": True} for system in systems))
    if n >= d + 4:
        # A logarithm turns products into sums, in the first coordinates above all.
        pairs = itertools.product({0, best.form.coordinates}, _knees(values))
        best = improve(best, *({"coordinates": system, "knee": knee} for system, knee in pairs))
    if knots >= 3:
        best = improve(best, *({"coordinates": system, "bent": True} for system in systems))
    best = improve(best, {"kernel": "matern32"}, {"kernel": "gaussian"}, warm=True)
    if n >= d + 6:
        best = improve(best, {"kernel": "matern52", "noisy": True})
    return best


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
