"""From one simulator's runs to its fitted responses.

Every fit is a function of the runs alone, never of earlier fits, so a study that is resumed
arrives where it left off. Caches only save repeating the same work.
"""

import functools
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from scipy import special
from sklearn.base import clone

from alsys_dask._typing import Array
from alsys_dask.learning.responses import Coordinates, FromEstimator, Response, TwoLevels
from alsys_dask.learning.runs import Run
from alsys_dask.problem.inputs import InputSpace
from alsys_dask.problem.problem import Source
from alsys_dask.surrogates.classifier import fit_boundary
from alsys_dask.surrogates.exact import exact_polynomial
from alsys_dask.surrogates.preparation import coincident, merge
from alsys_dask.surrogates.selection import Recipe, select
from alsys_dask.surrogates.warps import Warp

# A failed run is tried again this far away, in normal scores. If that works, it was a one-off.
RETRY_STEP = 1e-3


def validity_name(simulator: str) -> str:
    """Return the name of the response that is positive where a simulator gives values."""
    return f"<{simulator} gives a value>"


def locate(space: InputSpace, source: Source, runs: Sequence[Run]) -> tuple[Array, Array]:
    """Return the runs' random inputs in physical units and as scores, each of shape (n, k)."""
    names = [space.names[column] for column in source.columns]
    x = np.array([[run.point[name] for name in names] for run in runs]).reshape(-1, len(names))
    return x, space.to_scores(x, source.columns)


class Design:
    """The ended runs of one simulator that bear on the problem, and what is learned from them."""

    def __init__(
        self, space: InputSpace, source: Source, outputs: tuple[str, ...], runs: Sequence[Run]
    ) -> None:
        self.space, self.source, self.outputs, self.runs = space, source, outputs, runs
        self.version = tuple(run.number for run in runs)
        self._x, self._scores = locate(space, source, runs)
        self.scores = np.clip(np.nan_to_num(self._scores, nan=-9.0), -9, 9)
        self.succeeded = np.array([run.gave(outputs) for run in runs], dtype=bool)
        self.failed = np.array([run.lacks(outputs) for run in runs], dtype=bool)

    @functools.cached_property
    def one_offs(self) -> Array:
        """Which runs failed right beside one that succeeded; boolean, shape (n,)."""
        result = np.zeros(len(self.runs), dtype=bool)
        for row in np.flatnonzero(self.failed):
            gaps = np.linalg.norm(self.scores[self.succeeded] - self.scores[row], axis=1)
            result[row] = gaps.min(initial=np.inf) < 2 * RETRY_STEP
        return result

    def validity(self) -> Response | None:
        """Return the model of where the simulator gives values, if it has failed anywhere."""
        failed = self.failed & ~self.one_offs
        if not failed.any():
            return None
        rows = np.flatnonzero(failed | self.succeeded)
        return self._two_levels(rows, self.succeeded[rows], TwoLevels(1.0, -1.0))

    def response(self, output: str, estimator: Any, recipes: dict[Hashable, Recipe]) -> Response:
        """Fit one output with `estimator`, or with the default surrogate if that is None."""
        rows = np.flatnonzero([output in run.outputs for run in self.runs])
        values = np.array([self.runs[row].outputs[output] for row in rows.tolist()])
        levels, counts = np.unique(values, return_counts=True)
        if len(levels) == 1 or (len(levels) == 2 and counts.min() >= 2):
            inside = levels[counts.argmax()]
            outside = levels[1 - counts.argmax()] if len(levels) == 2 else np.nan
            return self._two_levels(rows, values == inside, TwoLevels(inside, outside))

        systems, candidates = self._coordinates(rows)
        surprises = [run.surprises[output] for run in self.runs if output in run.surprises]
        first, values = merge(coincident(candidates[0]), values)
        candidates = [points[first] for points in candidates]
        n, d = candidates[0].shape
        make = functools.partial(Response, self.source.name, self.version)
        tails = float(special.stdtrit(max(n - d - 1, 1), special.ndtr(2))) / 2
        caution: dict[str, float] = {"tails": tails, "inflation": _inflation(surprises)}
        warp = Warp.of(values)
        if estimator is not None:
            fitted = clone(estimator, safe=False)
            fitted.fit(candidates[0], warp.forward(values))
            latent = FromEstimator(fitted, candidates[0])
            return make(systems[0], latent, warp, values=warp.forward(values), **caution)
        for system, points in zip(systems, candidates, strict=True):
            if polynomial := exact_polynomial(points, warp.forward(values)):
                return make(system, polynomial, warp)

        count = _checkpoint(n)
        key = (output, tuple(systems), values[:count].tobytes())
        if key not in recipes:
            recipes[key] = select([points[:count] for points in candidates], values[:count])
        recipe = recipes[key]
        process = recipe.condition(candidates, values)
        noise = float(np.sqrt(process.noise * process.variance))
        system, values = systems[recipe.form.coordinates], recipe.warp.forward(values)
        return make(system, process, recipe.warp, noise=noise, values=values, **caution)

    def _coordinates(self, rows: Array) -> tuple[list[Coordinates], list[Array]]:
        x, scores = self._x[rows], self._scores[rows]
        systems = Coordinates.on_offer(self.space, self.source.columns, scores)
        return systems, [system.of_runs(self.space, x, scores) for system in systems]

    def _two_levels(self, rows: Array, inside: Array, levels: TwoLevels) -> Response:
        systems, candidates = self._coordinates(rows)
        latent = fit_boundary(candidates[0], inside)
        return Response(self.source.name, self.version, systems[0], latent, levels)


def _checkpoint(n: int) -> int:
    """The last design size, up to n, at which the model is chosen afresh: every 7% or so."""
    count = 1
    while (following := count + max(count // 14, 1)) <= n:
        count = following
    return count


def _inflation(surprises: list[float]) -> float:
    """The root mean square of recent standardised errors, where that is above 1."""
    recent = np.clip(surprises[-max(6, len(surprises) // 4) :], -5, 5)
    return max(float(np.sqrt((2 + recent @ recent) / (2 + len(recent)))), 1.0)
