"""From a study's state to what is reported of it."""

import functools
import math
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from alsys_dask import tuning
from alsys_dask.estimation.explanation import explain, unlikely_observations
from alsys_dask.estimation.scoring import Estimate
from alsys_dask.estimation.snapshots import take_snapshot
from alsys_dask.estimation.ties import ties
from alsys_dask.learning.goal import Verdict
from alsys_dask.learning.method import Doubts
from alsys_dask.learning.state import State
from alsys_dask.metamodel.design import ExperimentalDesign
from alsys_dask.metamodel.responses import TwoLevels
from alsys_dask.problem.observations import OBSERVED
from alsys_dask.results import Probability, Progress, Result, conditional
from alsys_dask.results.runs import ENTRIES
from alsys_dask.surrogates.pieces import Pieces

# A smooth response has a smaller mean held-out error, in its own scale, after a + b d runs.
_ROUGH, _RUNS_TO_JUDGE = 0.08, (30, 2)


def progress_of(state: State) -> dict[str, Probability]:
    """Return the quick estimates."""
    return conditional(state.estimator.rough())


def spanning(result: Result, state: State, history: Sequence[Progress]) -> Result:
    """Return a variant's result as its whole family's, whose own surrogates explain nothing."""
    spent, snapshot = sum(result.calls.values()), take_snapshot(state.assessor, None)
    history = [*(p for p in history if p.calls < spent), Progress(spent, result.events)]
    return replace(
        result, history=tuple(history) if state.log.can_model else (), _explain=dict, _state=None,
        _take_snapshot=lambda _: snapshot,
    )  # fmt: skip


def result_of(
    state: State,
    method: str,
    verdict: Verdict | None,
    budget: int,
    calls: dict[str, int],
    history: Sequence[Progress],
    doubts: Doubts,
) -> Result:
    """Return the precise estimate, and say whether it can be called converged."""
    spent = sum(calls.values())
    stopped = f"The budget of {budget} calls ran out" if spent >= budget else "The study stopped"
    remedy = "raise the budget and run it again" if spent >= budget else "run it again to go on"
    events = dict.fromkeys(state.target.asked, Probability(math.nan, (0.0, 1.0)))
    evidence, tolerance = None, state.tolerance
    converged, reason = False, f"{stopped} before every simulator had a surrogate; {remedy}."
    if state.log.can_model:
        estimates = state.assess().estimates
        trusted = verdict is not None and (verdict.met or all(state.estimator.impossible()))
        events = state.estimator.final(trusted, is_contradicted=doubts.lead is not None)
        evidence, events = events.get(OBSERVED), conditional(events)
        history = [*(p for p in history if p.calls < spent), Progress(spent, events)]
        widest = max(events.values(), key=tolerance.multiple)
        within = tolerance.multiple(widest) <= 1
        converged = verdict is not None and (verdict.decided or (verdict.met and within))
        if verdict is None:
            lacking = "the stopping rule was met" if within else "the interval met the tolerance"
            if not within and (reached := tolerance.reach(widest)):
                lacking += f" (it is within {reached})"
            reason = f"{stopped} before {lacking}; {hindrance(state, estimates) or remedy}."
            reason = " ".join([reason, *_not_ruled_out(doubts)])
        elif verdict.met and not within:
            wrong = "the interval is wider than the tolerance"
            if not all(estimate.pf for estimate in estimates):
                wrong = "the surrogates show no failure"
            reason = f'{verdict.reason[:-1]}, but {wrong}; go on with method="auto".'
        else:
            reason = verdict.reason
        unlikely = unlikely_observations(state.assessor, evidence) if evidence else None
        for words in filter(None, [unlikely, ties(state.assessor, tolerance)]):
            warnings.warn(words, stacklevel=1)
            reason = f"{reason} {words}"
    frozen, share = state.assessor.frozen(), tolerance.share(next(iter(events.values())).pf)
    return Result(
        events, converged, reason, calls, method, state.log.seed, share,
        tuple(state.log.runs), tuple(history), functools.partial(explain, frozen, events, evidence),
        State(frozen, tolerance), functools.partial(take_snapshot, frozen), evidence=evidence,
        beta_tolerance=tolerance.beta, search_power=doubts.search_power,
    )  # fmt: skip


def _not_ruled_out(doubts: Doubts) -> list[str]:
    """What the interval of an unfinished study leaves out, or allows for only roughly."""
    if lead := doubts.lead:
        which = "An earlier run" if lead.purpose == "data" else f"Run {lead.number}"
        return [
            f"{which} failed where the surrogates see no failure. That region has not been "
            "measured, so Pf may be several times higher, and the interval allows for that."
        ]
    if doubts.search_power is None or doubts.search_power >= tuning.SEARCH_POWER:
        return []
    return [
        "The interval leaves out any failure region that no run has met: the runs had a chance of "
        f"{doubts.search_power:.0%} of meeting one that holds a tenth of Pf."
    ]


def undeclared_noise(design: ExperimentalDesign) -> str:
    """Return a sentence on a simulator that has given two values at one point."""
    output, first, second = design.disagreement or ("", 0, 0)
    return (
        f"{design.source.name!r} is random: at one point, {output} was {first:.6g} and then "
        f"{second:.6g}. Declare it with stochastic=True, which gives it seeds and a larger budget."
    )


def wrong_gradients(design: ExperimentalDesign) -> list[str]:
    """Return a sentence on each of the first few outputs whose gradients failed their tests."""
    outputs = design.outputs if design.source.simulator.gradients else ()
    return [
        f"The gradients of {output!r} from {design.source.name!r} disagree with its values, and "
        f"are set aside; {design.gradients(output).fault()}."
        for output in outputs
        if design.gradients(output).are_wrong
    ][:3]


def _unused_gradients(state: State, design: ExperimentalDesign) -> list[str]:
    name = design.source.name
    if not design.source.simulator.gradients or not design.succeeded.any():
        return []
    if not any(design.gradients(output).rows.any() for output in design.outputs):
        return [f"{name!r} gave no gradient of {design.outputs[0]!r} by any random input."]
    if not state.fitter.is_default or design.is_random:
        why = "only the default method and surrogate do, and not under noise"
        return [f"The gradients of {name!r} were not used: {why}."]
    return wrong_gradients(design)


def _kinked(state: State, design: ExperimentalDesign) -> list[str]:
    """Advice on the outputs that behave as the extreme of several smooth parts would."""
    kinked, is_long = (
        [],
        design.succeeded.sum() >= np.dot(_RUNS_TO_JUDGE, [1, design.scores.shape[1]]),
    )
    for name in design.outputs if state.log.can_model and not design.is_random else ():
        response = state.model.responses.get(name)
        if (
            response is None
            or name in state.target.extremes
            or design.runs[-1].notes.get(ENTRIES, {}).get(name)
        ):
            continue
        held_out = response.leave_one_out() if is_long else None
        is_rough = held_out is not None and np.abs(held_out[1]).mean() > _ROUGH
        if is_rough or isinstance(response.latent, Pieces):
            kinked.append(repr(name))
    if not kinked:
        return []
    return [
        f"The runs show kinks in {', '.join(kinked[:3])}. If that is the worst of several members "
        "or mechanisms, return them all as an array, which takes far fewer runs."
    ]


def remarks(state: State) -> list[str]:
    """Return what the study has found out about its simulators."""
    designs = list(map(state.log.design, state.sources))
    found = [undeclared_noise(design) for design in designs if design.disagreement]
    for design in designs:
        found += [*_unused_gradients(state, design), *_kinked(state, design)]
    found += [
        f"The cheap model {name!r} was not run: only the default method and surrogate use one."
        for name in state.target.sources
        if name not in state.log.runnable and state.target.outputs_of(name)
    ]
    dropped = state.fitter.dropped.items()
    return found + [f"The cheap model {name!r} was dropped: {why}." for name, why in dropped]


def hindrance(state: State, estimates: list[Estimate]) -> str | None:
    """Return what slowed a study that ran out of budget, if one thing stands out."""
    for name in state.sources:
        for output in filter(state.model.responses.__contains__, state.log.design(name).outputs):
            if isinstance(state.model.responses[output].warp, TwoLevels):
                return (
                    f"{output!r} takes at most two values (pass or fail), which shows no distance "
                    "to failure: return a continuous margin"
                )
    if state.log.random:
        return "a stochastic simulator takes many runs: raise the budget, or loosen the tolerance"
    if any(e.unknowable > 0.5 * state.tolerance.share(e.pf) * e.pf for e in estimates):
        return "some outcomes are unknown because the model gave no value: see on_error"
    return None
