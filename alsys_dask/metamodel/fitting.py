"""From runs to the model of the system.

Every fit is a function of the runs alone, never of earlier fits, so a study that is resumed
arrives where it left off. Caches only save repeating the same work.
"""

import functools
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
from scipy import special
from sklearn.base import clone

from alsys_dask import tuning
from alsys_dask._typing import Array
from alsys_dask.metamodel.design import ExperimentalDesign
from alsys_dask.metamodel.log import RunLog
from alsys_dask.metamodel.model import SystemModel
from alsys_dask.metamodel.responses import FromEstimator, Response, TwoLevels, validity_name
from alsys_dask.results import Run
from alsys_dask.surrogates.classifier import fit_boundary
from alsys_dask.surrogates.default import AutoKriging
from alsys_dask.surrogates.exact import Polynomial
from alsys_dask.surrogates.preparation import coincident, merge
from alsys_dask.surrogates.selection import Recipe
from alsys_dask.surrogates.warps import Warp


class Fitter:
    """Keeps the model up to date with a log. `estimator` is None for the default surrogate."""

    def __init__(self, log: RunLog, on_error: str, estimator: Any) -> None:
        self.log, self.on_error, self._estimator = log, on_error, estimator
        self._recipes: dict[Hashable, Recipe] = {}
        self._fitted: dict[ExperimentalDesign, dict[str, Response]] = {}
        self._model: SystemModel | None = None

    @property
    def model(self) -> SystemModel:
        """The model of the system given all ended runs."""
        designs = list(map(self.log.design, self.log.sources))
        if self._model is None or designs != list(self._fitted):
            self._fitted = {d: self._fitted.get(d) or self._fit(d) for d in designs}
            self._model = self._assemble(self._fitted.values())
        return self._model

    def model_of(self, runs: Sequence[Run]) -> SystemModel:
        """Return the model that only these runs would give."""
        known = {design.version: fitted for design, fitted in self._fitted.items()}
        designs = [self.log.design_of(name, runs) for name in self.log.sources]
        return self._assemble(known.get(d.version) or self._fit(d) for d in designs)

    def _assemble(self, parts: Iterable[dict[str, Response]]) -> SystemModel:
        responses = {name: response for part in parts for name, response in part.items()}
        return SystemModel(self.log.problem, responses, self.on_error)

    def _fit(self, design: ExperimentalDesign) -> dict[str, Response]:
        responses = {output: self._response(design, output) for output in design.outputs}
        if (failed := design.failed & ~design.one_offs).any():
            rows = np.flatnonzero(failed | design.succeeded)
            validity = _two_levels(design, rows, design.succeeded[rows], TwoLevels(1.0, -1.0))
            responses[validity_name(design.source.name)] = validity
        return responses

    def _response(self, design: ExperimentalDesign, output: str) -> Response:
        rows = np.flatnonzero([output in run.outputs for run in design.runs])
        values = np.array([design.runs[row].outputs[output] for row in rows.tolist()])
        levels, counts = np.unique(values, return_counts=True)
        if len(levels) == 1 or (len(levels) == 2 and counts.min() >= 2):
            inside = levels[counts.argmax()]
            outside = levels[1 - counts.argmax()] if len(levels) == 2 else np.nan
            return _two_levels(design, rows, values == inside, TwoLevels(inside, outside))
        systems, views = design.coordinates(rows)
        first, values = merge(coincident(views[0]), values)
        views = [points[first] for points in views]
        make = functools.partial(Response, design.source.name, design.version)
        freedom = max(len(values) - views[0].shape[1] - 1, 1)
        tails = float(special.stdtrit(freedom, special.ndtr(tuning.BAND))) / tuning.BAND
        inflation = _inflation([r.surprises[output] for r in design.runs if output in r.surprises])
        if self._estimator is not None:
            warp, fitted = Warp.of(values), clone(self._estimator, safe=False)
            fitted.fit(views[0], values := warp.forward(values))
            latent = FromEstimator(fitted, views[0])
            return make(systems[0], latent, warp, tails, inflation, values=values)
        fitted = AutoKriging()._fit_views(views, values, self._recipes)
        parts = systems[fitted._view], fitted._latent, fitted._warp
        if isinstance(fitted._latent, Polynomial):
            return make(*parts)
        return make(*parts, tails, inflation, fitted._noise, fitted._warp.forward(values))


def _two_levels(
    design: ExperimentalDesign, rows: Array, inside: Array, levels: TwoLevels
) -> Response:
    systems, views = design.coordinates(rows)
    latent = fit_boundary(views[0], inside)
    return Response(design.source.name, design.version, systems[0], latent, levels)


def _inflation(residuals: list[float]) -> float:
    """The root mean square of recent standardised residuals, where that is above 1."""
    least, share = tuning.RECENT_RESIDUALS
    recent = np.array(residuals[-max(least, int(share * len(residuals))) :])
    recent = np.clip(recent, -tuning.LARGEST_RESIDUAL, tuning.LARGEST_RESIDUAL)
    return max(float(np.sqrt((2 + recent @ recent) / (2 + len(recent)))), 1.0)
