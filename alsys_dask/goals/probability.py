"""How likely is each event?"""

from alsys_dask.estimation.scoring import NEGLIGIBLE, Estimate
from alsys_dask.goals.obstacles import obstacle
from alsys_dask.learning.goal import Goal, Review, Verdict
from alsys_dask.learning.state import State
from alsys_dask.results import Result


class EstimatePf(Goal[Result]):
    """Each event's interval within the tolerance."""

    def review(self, state: State) -> Review:
        estimates = state.assess().estimates
        widths = _widths(state, estimates, state.sampling_error)
        met, dead_end = max(widths) <= state.tolerance, obstacle(state, estimates)
        known = all(e.unknowable <= 0.25 * state.tolerance * e.pf for e in estimates)
        return Review(met, widths, dead_end, measurable=known)

    def confirm(self, state: State) -> Verdict | Review:
        if not all(state.measured(estimates := state.assess().estimates)):
            estimates = state.assess().precise(state.sampling_error)
        widths = _widths(state, estimates, None)
        met = max(widths) <= state.tolerance
        return _verdict(state, estimates) if met else Review(False, widths)

    def answer(self, result: Result, verdict: Verdict | None) -> Result:
        return result


def _widths(state: State, estimates: list[Estimate], sampling_error: float | None) -> list[float]:
    pairs = zip(estimates, state.measured(state.assess().estimates), strict=True)
    least = 2 * state.tolerance * state.band_has_failed()
    return [
        m.width if m else 0.0 if e.negligible else max(e.width(sampling_error), least)
        for e, m in pairs
    ]


def _verdict(state: State, estimates: list[Estimate]) -> Verdict:
    unseen = [name for name, e in zip(state.problem.events, estimates, strict=True) if e.negligible]
    if unseen:
        which = f" of {unseen[0]!r}" if len(estimates) > 1 else ""
        return Verdict(
            False,
            f"No failure{which} was found that matters: even the pessimistic surrogates put Pf "
            f"below {NEGLIGIBLE:g}; if you expected failures, check the limit states' signs and "
            "units.",
        )
    survived = ", and the surrogates survived their challenge" if state.sources else ""
    return Verdict(True, f"The interval is within {100 * state.tolerance:g}% of Pf{survived}.")
