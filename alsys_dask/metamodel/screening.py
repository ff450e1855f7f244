"""Which of a simulator's many limit states can matter.

A model returns a force for every member, and few members govern. A rough surrogate of all outputs,
with one kernel and one factorisation, finds those; only their outputs get a surrogate of their own.
"""

import math

import numpy as np

from alsys_dask import tuning
from alsys_dask._typing import Array
from alsys_dask.metamodel.design import ExperimentalDesign
from alsys_dask.metamodel.model import typical_scale
from alsys_dask.problem.formulas import Formula
from alsys_dask.problem.inputs import Points
from alsys_dask.problem.problem import Problem
from alsys_dask.sampling.chunks import stream
from alsys_dask.sampling.subset import subset_simulation
from alsys_dask.surrogates.likelihood import Likelihood
from alsys_dask.surrogates.preparation import centre_and_scale
from alsys_dask.surrogates.process import Process
from alsys_dask.surrogates.trends import polynomials


class _Rough:
    """The limit states that rest on one simulator, from one kernel for all of its outputs."""

    def __init__(self, design: ExperimentalDesign, formulas: list[Formula], rows: Array) -> None:
        self._space, self._outputs, self._formulas = design.space, design.outputs, formulas
        systems, views = design.coordinates(rows)
        self._coordinates, self._points = systems[0], views[0]
        values = np.array([[design.runs[row].outputs[o] for o in design.outputs] for row in rows])
        self._centres, self._scales = centre_and_scale(values)
        self._values = (values - self._centres) / self._scales
        self._trend = polynomials(self._points.shape[1], 0)
        runs = Points.of_runs(design.space, design.scores[rows], design.source.columns)
        self.at_runs = self._margins(runs, values.T)
        self._units = np.array([typical_scale(row) for row in self.at_runs])[:, None]
        # The output that came nearest to failure in the runs lends its kernel to the others.
        nearest = formulas[int(np.argmin(np.min(self.at_runs / self._units, axis=1)))]
        lead = self._values[:, design.outputs.index(nearest.responses[0])]
        few = slice(None, None, math.ceil(len(rows) / tuning.MOST_FITTED))
        fit = Likelihood(
            self._points[few], lead[few], "matern52", self._trend, True, True
        ).maximise()
        self._process = process = Process(self._points, lead, fit.kernel, self._trend, fit.noise)
        parts, variance = [], process.variance
        for column in self._values.T:
            process.observe(column)
            parts.append([*process.weights, process.coefficients[0], process.variance])
        process.observe(lead, variance)
        table = np.array(parts)
        self._weights, self._levels = table[:, :-2], table[:, -2:-1]
        self._spreads = np.sqrt(table[:, -1:] / variance)

    def worst(self, u: Array) -> Array:
        """Return each limit state's pessimistic value, in its own scale; a row each."""
        points = Points.of(self._space, u)
        located = self._coordinates.of(points)
        means = self._levels + self._weights @ self._process.kernel(self._points, located)
        reach = tuning.SCREEN_BAND * self._spreads * self._process.predict(located)[1]
        ends = (self._centres + self._scales * (means + sign * reach).T for sign in (-1, 1))
        return np.minimum(*(self._margins(points, end.T) for end in ends)) / self._units

    def _margins(self, points: Points, outputs: Array) -> Array:
        values = dict(zip(self._outputs, outputs, strict=True))
        margins = [
            f(
                {n: points[n] for n in f.inputs} | {r: values[r] for r in f.responses},
                (len(points),),
            )
            for f in self._formulas
        ]
        return np.nan_to_num(margins, nan=-1.0)


def needless(problem: Problem, design: ExperimentalDesign, rows: Array) -> set[str]:
    """Return limit states that add next to nothing to any event, judged by these runs."""
    own = {
        g: f
        for g, f in problem._formulas.items()
        if f.responses and set(f.responses) <= set(design.outputs)
    }
    events = [system.branches() for system in problem.events.values()]
    # Part of a parallel system matters when it holds, as well as when it fails.
    names = [
        g for g in own if not any(g in b.names and len(b.names) > 1 for e in events for b in e)
    ]
    if not names:
        return set()
    rough, needed = _Rough(design, [own[g] for g in names], rows), set()
    for branches in events:
        places = [i for i, g in enumerate(names) if any(g in b.names for b in branches)]
        if places:
            needed |= {
                names[places[i]] for i in _governing(rough, places, problem._space.dimension)
            }
    return set(names) - needed


def _governing(rough: _Rough, places: list[int], dimension: int) -> set[int]:
    """Take limit states one by one until they cover the failures, predicted and seen."""
    population, values = subset_simulation(
        lambda u: rough.worst(u)[places].min(axis=0), dimension, stream(0, "screen"), 4000, 5
    )
    # Where nothing fails, the nearest misses stand in for failures.
    level = max(0.0, float(np.sort(values)[200]))
    fails = rough.worst(population.points[values <= level])[places] <= level
    masses, kept = population.weights[values <= level], set()
    rest = tuning.SCREEN_REST * masses.sum()
    while masses.sum() > rest and (gains := fails @ masses).any():
        kept.add(best := int(gains.argmax()))
        masses = masses * ~fails[best]
    for seen in rough.at_runs[places].T <= 0:
        if seen.any() and not seen[list(kept)].any():
            kept.add(int(seen.argmax()))
    return kept
