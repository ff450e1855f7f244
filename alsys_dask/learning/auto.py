"""The default method: narrow the interval, then try to break it."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from alsys_dask.learning.challenge import PURPOSES, Challenge
from alsys_dask.learning.choice import choose
from alsys_dask.learning.initial import filling_runs
from alsys_dask.learning.method import Method, Verdict
from alsys_dask.learning.obstacles import obstacle
from alsys_dask.learning.runs import Proposal
from alsys_dask.learning.scoring import NEGLIGIBLE, Estimate
from alsys_dask.learning.state import State
from alsys_dask.problem.checks import whole
from alsys_dask.problem.problem import Problem
from alsys_dask.surrogates.chaos import PCKriging
from alsys_dask.surrogates.kriging import Kriging

# With slots to spare, the initial design grows to at most this multiple of its usual size.
_DENSEST_START = 8
# With this many runs out at once, challenges start while the interval is still this many times
# too wide: they would otherwise take a round of their own at the end.
_CROWD, _NEARLY = 4, 6


@dataclass(frozen=True)
class Auto(Method):
    """Refine until the interval is within the tolerance and has survived its challenge.

    Parameters
    ----------
    candidates : int, optional
        The size of a population to score on the cluster at every step. By default a few thousand
        points are drawn from the failure regions and scored in the calling process.
    """

    candidates: int | None = None
    name = "auto"

    def __post_init__(self) -> None:
        if self.candidates is not None:
            whole(self.candidates, "candidates", least=1000)

    def check(self, problem: Problem) -> None:
        """Any problem will do."""

    def initial_size(self, dimension: int) -> int:
        return max(dimension + 2, 5)

    def estimator(self, surrogate: str | None) -> Any:
        return {None: None, "kriging": Kriging(), "pck": PCKriging("matern52")}[surrogate]

    def meanwhile(self, state: State, slots: int) -> list[Proposal]:
        # A denser first design saves rounds later, up to a point, and if the simulators work.
        if any(d.failed.any() and not d.succeeded.any() for d in map(state.design, state.sources)):
            return []
        made = Counter(run.simulator for run in [*state.runs, *state.pending])
        extra: Counter[str] = Counter()
        for _ in range(slots):
            fullness = {
                name: (made[name] + extra[name]) / self.initial_size(len(source.columns))
                for name, source in state.sources.items()
            }
            sparsest = min(fullness, key=fullness.__getitem__)
            if fullness[sparsest] >= _DENSEST_START:
                break
            extra[sparsest] += 1
        return [p for name, n in extra.items() for p in filling_runs(state, name, n, "initial")]

    def step(self, state: State, slots: int) -> list[Proposal] | Verdict:
        assessment = state.assess()
        estimates = assessment.estimates
        if reason := obstacle(state, estimates):
            return Verdict(False, reason)
        widths = [_width(estimate, state.sampling_error) for estimate in estimates]
        if max(widths) <= state.tolerance:
            if challenges := Challenge(state).outstanding(slots):
                return challenges
            if any(run.purpose in PURPOSES for run in state.pending):
                return []
            estimates = assessment.precise(state.sampling_error)
            widths = [_width(estimate, None) for estimate in estimates]
            if max(widths) <= state.tolerance:
                return _verdict(state, estimates)
        early = slots + len(state.pending) >= _CROWD and max(widths) <= _NEARLY * state.tolerance
        if early and (challenges := Challenge(state).outstanding(slots)):
            return challenges
        return self._refine(state, widths, slots)

    def _refine(self, state: State, widths: list[float], slots: int) -> list[Proposal] | Verdict:
        assessment = state.assess()
        candidates = assessment.candidates
        if self.candidates is not None:
            candidates = assessment.score(int(self.candidates))
        pools = [
            (system, pool, float(np.log1p(min(width, 10))))
            for system, pool, width in zip(assessment.systems, candidates, widths, strict=True)
            if width > state.tolerance
        ]
        # In a large design one more run changes little, and a step costs much: take a few at once.
        largest = max((len(state.design(name).runs) for name in state.sources), default=0)
        proposals = choose(state, pools, max(slots, largest // 50), "refine")
        if proposals or state.pending:
            return proposals
        fills = [run for run in state.runs[-5:] if run.purpose == "fill"]
        if not state.sources or len(fills) == 5:
            return Verdict(
                False,
                "More simulations would not narrow the interval: its width is sampling error, or "
                "comes from a formula that has no value in places; loosen the tolerance, or check "
                "the formulas.",
            )
        sparsest = min(state.sources, key=lambda name: len(state.design(name).runs))
        return filling_runs(state, sparsest, 1, "fill")


def _width(estimate: Estimate, sampling_error: float | None) -> float:
    return 0.0 if estimate.negligible else estimate.width(sampling_error)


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
