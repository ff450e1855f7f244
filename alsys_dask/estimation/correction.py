"""Measuring the surrogates' error in Pf with real runs (after Dubourg, Sudret and Deheeger 2013).

A point u is drawn from a known density q, and run. With I whether it failed, p the probability that
the surrogates gave to that beforehand, and f the inputs' density,

    E[p] + (I - p(u)) f(u) / q(u)

is an unbiased estimate of Pf, however poor the surrogates: better ones only make it scatter less.
So each such trial can be learned from afterwards, and the estimates of all are averaged.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from alsys_dask import tuning
from alsys_dask._typing import Array
from alsys_dask.metamodel.fitting import Fitter
from alsys_dask.metamodel.model import CENTRAL, with_errors
from alsys_dask.problem.inputs.space import Points
from alsys_dask.problem.observations import is_hidden
from alsys_dask.results import Probability, Run, relative_width


@dataclass(frozen=True)
class Measurement:
    """What the trials say of one event.

    Attributes
    ----------
    probability, cautious : Probability
        The second is for a study that has not met its rule: wider, and with all that may lie out
        of the trials' reach.
    worth : float
        As how many trials like the latest they count in all.
    """

    probability: Probability
    cautious: Probability
    worth: float

    @property
    def width(self) -> float:
        """The interval's longer side over Pf."""
        return relative_width(self.probability)


def measure(fitter: Fitter) -> list[Measurement | None]:
    """Return what the ended trials of the present question say of each event."""
    trials: dict[Hashable, list[Run]] = {}
    for run in fitter.log.runs:
        if run.purpose == "correct" and fitter.vouches(run):
            trials.setdefault(tuple(run.notes["trial"]), []).append(run)
    ended = [
        runs
        for runs in trials.values()
        if len(runs) == runs[0].notes["runs"] + runs[0].notes.get("goes on", False)
    ]
    ended = [runs for runs in ended for _ in range(runs[0].notes.get("draws", 1))]
    is_random = bool(fitter.log.random)
    if len(ended) < (tuning.LEAST_RANDOM if is_random else tuning.LEAST_CORRECTIONS):
        return [None] * len(fitter.log.target.events)
    notes = [runs[0].notes for runs in ended]
    return [_pooled(notes, i, failed, is_random) for i, failed in enumerate(_failed(fitter, ended))]


def _failed(fitter: Fitter, trials: list[list[Run]]) -> list[Array]:
    """Whether each event happened, shape (3, trials); the rows differ where that is unknown.

    For a trial in two stages, it is the unbiased estimate of that.
    """
    target, notes = fitter.log.target, [runs[0].notes for runs in trials]
    points = Points.of(target.space, np.array([note["at"] for note in notes]))
    trials = [[run for run in runs if run.simulator in fitter.log.sources] for runs in trials]
    found = [{k: v for run in runs for k, v in run.outputs.items()} for runs in trials]
    ran = [{run.simulator for run in runs} for runs in trials]
    levels = {}
    for name, formula in target.formulas.items():
        outputs = {r: np.array([own.get(r, np.nan) for own in found]) for r in formula.responses}
        g = formula({n: points[n] for n in formula.inputs} | outputs, (len(trials),))
        g = np.where(np.isnan([g, *outputs.values()]).any(axis=0), np.nan, g)
        # Where its simulator was not run, a limit state is as predicted: safe, if screened out.
        needs = {target.source_of[response] for response in formula.responses}
        predicted = [note["unrun"].get(name, 1.0) for note in notes]
        g = np.where([needs <= simulators for simulators in ran], g, predicted)
        levels[name] = with_errors(
            np.stack([g] * 3), [], fitter.on_error == "failure" and not is_hidden(name)
        )
    given = np.array([note.get("given", [0.0] * len(target.events)) for note in notes]).T
    weights = np.array([note.get("goes on", True) / note.get("chance", 1.0) for note in notes])
    pairs = zip(target.events.values(), given, strict=True)
    return [c + ((system.value(levels) <= 0) - c) * weights for system, c in pairs]


def _pooled(
    notes: list[dict[str, Any]], event: int, failed: Array, is_random: bool
) -> Measurement | None:
    pfs, scatters, expected, samplings = (
        np.array([note[key][event] for note in notes])
        for key in ("pf", "scatter", "expected", "variance")
    )
    estimates = pfs + (failed - expected) * [note["ratio"] for note in notes]
    # Trials of one step share its population, and so its sampling error.
    steps = np.unique([note["trial"][0] for note in notes], return_inverse=True)[1]
    # Failure that later surrogates found lay where earlier trials seldom went, so those scattered
    # more than was foreseen, whether or not one of them showed it.
    latest = np.median([pfs[steps == step][0] for step in np.unique(steps)[-tuning.LATEST_STEPS :]])
    if is_random:
        # Rare, large terms are the noise's own tail, so nothing that was seen may change a weight.
        weights = np.minimum(np.arange(1.0, len(notes) + 1), tuning.LEAST_RANDOM)
        weights /= weights.sum()
    else:
        scatters = np.maximum(scatters, tuning.HINDSIGHT * np.abs(pfs - latest))
        weights = _weights(pfs, scatters**2 + samplings * np.bincount(steps)[steps])
    if (count := 1 / (weights @ weights)) < tuning.LEAST_CORRECTIONS - 0.5:
        return None
    # One wild trial would keep the interval wide for good. The surrogates have learned from it, so
    # the measurement starts again after it: to drop it alone would hide what it found.
    share, fresh = tuning.WILD_TRIAL
    wild = np.flatnonzero(weights * np.abs(estimates[CENTRAL] - pfs) > share * latest)
    start = int(np.sum(steps <= steps[wild[-1]])) if len(wild) and not is_random else len(notes)
    if start <= len(notes) - fresh:
        return _pooled(notes[start:], event, failed[:, start:], is_random)
    worst, pf, best = np.clip(estimates @ weights, 0, 1).tolist()
    # Errors that are rare and large may not have been seen yet, so the prediction counts as well.
    seen, said = weights**2 @ (estimates[CENTRAL] - pf) ** 2, weights**2 @ scatters**2
    prior = count if is_random and said > seen else tuning.PRIOR_CORRECTIONS
    sampling = float(np.sum(np.bincount(steps, weights * np.sqrt(samplings)) ** 2))
    error = math.sqrt((count * seen + prior * said) / (count - 1 + prior) + sampling)

    def within(errors: float, beyond: float) -> Probability:
        interval = max(best - errors * error, 0.0), min(worst + errors * error + beyond, 1.0)
        return Probability(pf, interval, math.sqrt(sampling) / pf if pf else 0.0)

    usual = within(tuning.RANDOM_ERRORS if is_random else tuning.CORRECTION_ERRORS, 0.0)
    cautious = within(tuning.UNSETTLED_BAND, notes[-1]["beyond"][event])
    return Measurement(usual, cautious, float(1 / np.median(weights[weights > 0][-12:])))


def _weights(pfs: Array, variances: Array) -> Array:
    """Weigh trials by their predicted variance, which their own outcome has had no part in.

    Surrogates that were surer than later ones, or of another Pf, had yet to find something.
    """
    weights = np.array(
        [1 / max(v, np.median(variances[i:]), 1e-200) for i, v in enumerate(variances)]
    )
    logs = np.log(pfs + 1e-300)
    latest = np.quantile(logs[-len(logs) // 3 :], 0.5, method="lower")
    weights *= np.abs(logs - latest) < np.log(tuning.SAME_ANSWER)
    return weights / weights.sum()
