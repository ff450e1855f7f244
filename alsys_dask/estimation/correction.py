"""Measuring the surrogates' error in Pf with real runs (after Dubourg, Sudret and Deheeger 2013).

A point is drawn from a known density q about the predicted boundary, and run. With K its outcome
and C what was expected of K beforehand, ``E[C] + (K - C) f / q`` estimates Pf whatever the
surrogate; a better one only makes it scatter less. Each run is learned from afterwards.

K is the failure indicator, smoothed over about one standard deviation of the prediction, so that a
near miss counts too. The smoothing is offset so as to leave the predicted Pf as it is.
"""

import json
import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special

from alsys_dask import tuning
from alsys_dask._typing import Array
from alsys_dask.estimation.assessment import Assessment
from alsys_dask.metamodel.fitting import Fitter
from alsys_dask.metamodel.model import BEST, CENTRAL, WORST, Prediction, SystemModel, with_errors
from alsys_dask.problem.inputs import Points
from alsys_dask.problem.systems import System
from alsys_dask.results import Probability, Run, relative_width

_POPULATION = 12_000
# U is resolved up to this size, by this many halvings.
_FARTHEST, _HALVINGS = 8.0, 8
# A simulator is run if one of its limit states is this near, in U, to zero or to deciding.
_NEAR = 3.0
_MOST_NOTED = 8


@dataclass(frozen=True)
class Trial:
    """A point, in standard normal space; the simulators to run there; and what to note."""

    u: Array
    simulators: list[str]
    notes: dict[str, Any]


def signed_u(model: SystemModel, system: System, u: Array, prediction: Prediction) -> Array:
    """Return the band's half-width at which each point's outcome turns; negative where it fails."""

    def fails(rows: Array, k: Array | float) -> Array:
        points = model.points(u[rows])
        scaled = {name: (mean[rows], k * std[rows]) for name, (mean, std) in prediction.items()}
        return system.value({g: model.band(g, points, scaled, 1) for g in system.names}) <= 0

    widest = fails(np.arange(len(u)), _FARTHEST)
    rows, size = np.flatnonzero(widest[WORST] != widest[BEST]), np.full(len(u), np.inf)
    k = np.full(len(rows), _FARTHEST / 2)
    for halving in range(2, _HALVINGS + 1):
        band = fails(rows, k)
        k += np.where(band[WORST] == band[BEST], _FARTHEST, -_FARTHEST) / 2**halving
    size[rows] = k
    return np.where(widest[CENTRAL], -size, size)


class Margin:
    """A population, with what the surrogates expect of a run at each of its points.

    Attributes
    ----------
    pfs, scatters : list of float
        For each event, the expected Pf, and the standard deviation of one run's estimate of it.
    """

    def __init__(self, assessment: Assessment, rng: np.random.Generator) -> None:
        self._model, self._systems, self._rng = assessment.model, assessment.systems, rng
        model = self._model
        self._population = population = assessment.proposal.draw(_POPULATION, rng)
        u, weights = population.points, population.weights
        responses = {name: model.responses[name] for name in model.depends_on(model.formulas)}
        points = model.points(u)
        self._prediction = {name: r.predict_run(points) for name, r in responses.items()}
        graded = all(r.is_graded for name, r in responses.items() if name in model.outputs)
        self._smoothing = tuning.SMOOTHING * graded
        self._u_values = [signed_u(model, s, u, self._prediction) for s in self._systems]
        self.pfs = [float(weights @ special.ndtr(-t)) for t in self._u_values]
        self._offsets = list(map(self._offset, self._u_values, self.pfs))
        self._chances = np.zeros(len(u))
        for share, width in tuning.CORRECTION_DENSITY:
            pairs = zip(self._u_values, self.pfs, strict=True)
            bell = weights * sum(np.exp(-0.5 * (t / width) ** 2) / (pf or 1) for t, pf in pairs)
            self._chances += share * bell / (bell.sum() or 1)
        self._ratios = weights / np.where(self._chances > 0, self._chances, np.inf)
        self.scatters = list(map(self._scatter, self._u_values, self._offsets))

    @property
    def is_empty(self) -> bool:
        """Whether the surrogates are sure of every point."""
        return not self._chances.any()

    def draw(self, count: int) -> list[Trial]:
        """Return independent trials."""
        population, model = self._population, self._model
        rows = self._rng.choice(_POPULATION, count, p=self._chances / self._chances.sum())
        u = population.points[rows]
        prediction = {
            name: (mean[rows], std[rows]) for name, (mean, std) in self._prediction.items()
        }
        bands = model.bands(model.points(u), prediction, 1)
        spreads = {g: np.maximum((b[BEST] - b[WORST]) / 2, 1e-100) for g, b in bands.items()}
        own = {g: np.clip(band[CENTRAL] / spreads[g], -99, 99) for g, band in bands.items()}
        deciding = [system.value(own) for system in self._systems]
        expected = list(map(self._expected, self._u_values, self._offsets))
        totals = [population.estimate(values) for values in expected]
        trials = []
        for i, row in enumerate(rows):
            gaps = {g: min(abs(t[i] - level) for level in [0, *(h[i] for h in deciding)])
                    for g, t in own.items() if model.simulators[g]}  # fmt: skip
            nearest = sorted(gaps, key=gaps.__getitem__)
            near = [g for g in nearest if gaps[g] <= max(_NEAR, gaps[nearest[0]])]
            simulators = list(dict.fromkeys(s for g in near for s in model.simulators[g]))
            unrun = [g for g in gaps if not set(model.simulators[g]) <= set(simulators)]
            notes = {
                "at": u[i].tolist(), "runs": len(simulators), "ratio": self._ratios[row],
                "smoothing": self._smoothing, "offset": self._offsets, "pf": self.pfs,
                "scatter": self.scatters, "total": [list(pair) for pair in totals],
                "expected": [float(values[row]) for values in expected],
                "spread": {g: spreads[g][i] * model.scales[g] for g in nearest[:_MOST_NOTED]},
                "unrun": {g: own[g][i] for g in unrun},
            }  # fmt: skip
            trials.append(Trial(u[i], simulators, json.loads(json.dumps(notes))))
        return trials

    def _expected(self, t: Array, offset: float) -> Array:
        return special.ndtr(-(t + offset) / math.hypot(1, self._smoothing))

    def _offset(self, t: Array, pf: float) -> float:
        def excess(offset: float) -> float:
            return float(self._population.weights @ self._expected(t, offset)) - pf

        return optimize.brentq(excess, -4, 4, xtol=1e-3) if excess(-4) > 0 > excess(4) else 0.0

    def _scatter(self, t: Array, offset: float) -> float:
        # The variance of Phi((Z - t) / h) for a standard normal Z, by Owen's T function.
        h, rows = self._smoothing, np.isfinite(t)
        level = (t[rows] + offset) / math.hypot(1, h)
        variances = special.ndtr(level) * special.ndtr(-level)
        variances -= 2 * special.owens_t(level, h / math.sqrt(2 + h**2))
        weights = self._population.weights[rows] * self._ratios[rows]
        return math.sqrt(weights @ np.maximum(variances, 0))


@dataclass(frozen=True)
class Measurement:
    """An event's Pf from `count` trials, and how many more like the last would halve its variance."""

    probability: Probability
    count: float
    halving: float

    @property
    def width(self) -> float:
        """The interval's longer side over Pf."""
        return relative_width(self.probability)


def measure(fitter: Fitter) -> list[Measurement | None]:
    """Return what the ended trials of the present question say of each event."""
    trials: dict[Hashable, list[Run]] = {}
    for run in fitter.log.runs:
        ours = run.purpose == "correct" and run.notes.get("question") == fitter.question
        if ours and fitter.log.applies(run):
            trials.setdefault(tuple(run.notes["trial"]), []).append(run)
    ended = [runs for runs in trials.values() if len(runs) == runs[0].notes["runs"]]
    if len(ended) < tuning.LEAST_CORRECTIONS:
        return [None] * len(fitter.log.problem.events)
    notes = [runs[0].notes for runs in ended]
    return [_pooled(notes, i, outcomes) for i, outcomes in enumerate(_outcomes(fitter, ended))]


def _outcomes(fitter: Fitter, trials: list[list[Run]]) -> list[Array]:
    """Each event's K, shape (3, trials); the rows differ where a run gave no value."""
    problem, notes = fitter.log.problem, [runs[0].notes for runs in trials]
    points = Points(problem._space, np.array([note["at"] for note in notes]))
    found = [{k: v for run in runs for k, v in run.outputs.items()} for runs in trials]
    levels = {}
    for name, formula in problem._formulas.items():
        outputs = {r: np.array([own.get(r, np.nan) for own in found]) for r in formula.responses}
        g = formula({n: points[n] for n in formula.inputs} | outputs, (len(trials),))
        g = np.where(np.isnan([g, *outputs.values()]).any(axis=0), np.nan, g)
        spreads = np.array([note["spread"].get(name, 0.0) for note in notes])
        sharp = np.where(g > 0, 99.0, -99.0) + 0 * np.sign(g)
        t = np.divide(g, spreads, out=sharp, where=spreads > 1e-90)
        t = np.array([note["unrun"].get(name, own) for note, own in zip(notes, t, strict=True)])
        levels[name] = with_errors(np.stack([t] * 3), [], fitter.on_error == "failure")
    h = np.array([note["smoothing"] for note in notes])
    outcomes = []
    for event, system in enumerate(problem.events.values()):
        t, offsets = system.value(levels), np.array([note["offset"][event] for note in notes])
        outcomes.append(np.where(h > 0, special.ndtr(-(t + offsets) / np.maximum(h, 1e-9)), t <= 0))
    return outcomes


def _pooled(notes: list[dict[str, Any]], event: int, outcomes: Array) -> Measurement | None:
    pfs, scatters, expected, totals = (
        np.array([note[key][event] for note in notes])
        for key in ("pf", "scatter", "expected", "total")
    )
    estimates = totals[:, 0] + (outcomes - expected) * [note["ratio"] for note in notes]
    steps = np.unique([note["trial"][0] for note in notes], return_inverse=True)[1]
    # Trials of one step share its population, and so its sampling error.
    variances = scatters**2 + totals[:, 1] * np.bincount(steps)[steps] + 1e-300
    # Surrogates that were surer than later ones, or of another Pf, had yet to find something.
    weights = np.minimum.accumulate(1 / variances[::-1])[::-1]
    logs = np.log(pfs + 1e-300)
    stale = np.flatnonzero(np.abs(logs - logs[-1]) > np.log(tuning.SAME_ANSWER))
    weights[: stale.max(initial=-1) + 1] = 0
    weights = weights / weights.sum()
    if (count := 1 / (weights @ weights)) < tuning.LEAST_CORRECTIONS - 0.5:
        return None
    worst, pf, best = (estimates @ weights).tolist()
    seen, said = weights**2 @ (estimates[CENTRAL] - pf) ** 2, weights**2 @ scatters**2
    variance = (count * seen + tuning.PRIOR_CORRECTIONS * said) / (
        count - 1 + tuning.PRIOR_CORRECTIONS
    )
    sampling = float(np.sum(np.bincount(steps, weights * np.sqrt(totals[:, 1])) ** 2))
    reach = tuning.CORRECTION_ERRORS * math.sqrt(variance + sampling)
    pf = min(max(pf, 0.0), 1.0)
    interval = min(max(best - reach, 0.0), pf), max(min(worst + reach, 1.0), pf)
    probability = Probability(pf, interval, math.sqrt(sampling) / pf if pf else 0.0)
    return Measurement(probability, count, 1 / weights[-1])
