"""From a study's state to what is reported of it."""

import functools
import math
from collections.abc import Sequence

from alsys_dask.learning.assessment import BAND
from alsys_dask.learning.explanation import explain
from alsys_dask.learning.method import Verdict
from alsys_dask.learning.obstacles import hindrance
from alsys_dask.learning.result import Probability, Progress, Result
from alsys_dask.learning.scoring import Estimate
from alsys_dask.learning.snapshot import take_snapshot
from alsys_dask.learning.state import State

# Surrogates that have not met a stopping rule have earned less trust, and get a wider band.
_UNSETTLED_BAND = 1.5 * BAND


def _events(state: State, estimates: Sequence[Estimate]) -> dict[str, Probability]:
    return {
        name: Probability(estimate.pf, estimate.interval, estimate.sampling_error)
        for name, estimate in zip(state.problem.events, estimates, strict=True)
    }


def progress_of(state: State, calls: int) -> Progress:
    """Return the quick estimate."""
    return Progress(calls, _events(state, state.assess().estimates))


def result_of(
    state: State,
    method: str,
    verdict: Verdict | None,
    budget: int,
    calls: dict[str, int],
    history: Sequence[Progress],
) -> Result:
    """Return the precise estimate, and say whether it can be called converged."""
    spent = sum(calls.values())
    stopped = f"The budget of {budget} calls ran out" if spent >= budget else "The study stopped"
    remedy = "raise the budget and run it again" if spent >= budget else "run it again to go on"
    events = dict.fromkeys(state.problem.events, Probability(math.nan, (0.0, 1.0)))
    converged, reason = False, f"{stopped} before every simulator had a surrogate; {remedy}."
    if state.can_model:
        trusted = verdict is not None and (
            verdict.met or all(e.negligible for e in state.assess().estimates)
        )
        estimates = state.assess(BAND if trusted else _UNSETTLED_BAND).precise(state.sampling_error)
        events = _events(state, estimates)
        history = [*(p for p in history if p.calls < spent), Progress(spent, events)]
        within = max(estimate.width() for estimate in estimates) <= state.tolerance
        converged = verdict is not None and verdict.met and within
        if verdict is None:
            lacking = "the stopping rule was met" if within else "the interval met the tolerance"
            reason = f"{stopped} before {lacking}; {hindrance(state, estimates) or remedy}."
        elif verdict.met and not within:
            found = "the interval is wider than the tolerance"
            if not all(estimate.pf for estimate in estimates):
                found = "the surrogates show no failure"
            reason = f'{verdict.reason[:-1]}, but {found}; go on with method="auto".'
        else:
            reason = verdict.reason
    frozen = state.frozen()
    return Result(
        events, converged, reason, calls, method, state.seed, state.tolerance,
        tuple(state.runs), tuple(history), functools.partial(explain, frozen), frozen,
        functools.partial(take_snapshot, frozen),
    )  # fmt: skip
