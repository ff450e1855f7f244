"""Enriching until Pf is shown to be below a target, or above it."""

import math
from dataclasses import dataclass

from alsys_dask.learning.auto import Auto
from alsys_dask.learning.bound import Bound, bound, check_risks
from alsys_dask.learning.challenge import PURPOSES, Challenge
from alsys_dask.learning.method import Method, Verdict
from alsys_dask.learning.model import BEST, WORST
from alsys_dask.learning.obstacles import obstacle
from alsys_dask.learning.runs import Proposal
from alsys_dask.learning.scoring import Estimate
from alsys_dask.learning.state import State
from alsys_dask.problem.checks import InputError, positive
from alsys_dask.problem.problem import Problem

_LEAST_WALKS, _MOST_WALKS = 100, 8000


@dataclass(frozen=True)
class Certificate:
    """The answer to "is Pf below the target?".

    Attributes
    ----------
    verdict : {"safe", "unsafe", "undecided"}
    bound : float
        The upper bound on Pf; for "unsafe", the lower bound that is over the target.
    estimates : tuple of float
        The estimates behind the bound, ascending.
    calls : dict
    reason : str
    """

    verdict: str
    bound: float
    target: float
    estimates: tuple[float, ...]
    calls: dict[str, int]
    reason: str


@dataclass(frozen=True, kw_only=True)
class Certify(Auto):
    """The default method, aimed at a target rather than at a tolerance."""

    target: float
    alpha: float
    beta: float
    name = "certify"

    def __post_init__(self) -> None:
        check_risks(self.alpha, self.beta)
        if not 1e-10 <= positive(self.target, "target") < 1:
            raise InputError(f"target is a probability of at least 1e-10, not {self.target}.")

    def check(self, problem: Problem) -> None:
        Method.check(self, problem)

    def step(self, state: State, slots: int) -> list[Proposal] | Verdict:
        (estimate,) = state.assess().estimates
        row = WORST if estimate.interval[1] < self.target else BEST
        # The band must clear the target by enough for the walks' own noise.
        if (row == WORST or estimate.interval[0] > self.target) and self._walks(estimate, row):
            if challenges := Challenge(state, self.target).outstanding(slots, row == BEST):
                return challenges
            if any(run.purpose in PURPOSES for run in state.pending):
                return []
            found = self.bound(state, row)
            if (found.value < self.target) == (row == WORST):
                return self._verdict(row, found)
            # Bounds take seconds, so the next waits for a real change in the design.
            slots = max(slots, len(state.runs) // 8)
        if reason := obstacle(state, [estimate]):
            return Verdict(False, reason)
        if estimate.width(0) <= state.tolerance / 2 or estimate.negligible:
            return Verdict(
                False, f"Pf is about {estimate.pf:.2e}, too near the target to tell them apart."
            )
        return self._refine(state, [math.inf], slots)

    def bound(self, state: State, row: int) -> Bound:
        """Return the upper or the lower bound, with no more walks than the margin needs."""
        (system,), (estimate,) = state.problem.events.values(), state.assess().estimates
        return bound(
            state, system, alpha=self.alpha, beta=self.beta, repetitions=None, row=row,
            walks=self._walks(estimate, row) or 1000, seed=state.seed + len(state.runs),
            mapper=state.mapper,
        )  # fmt: skip

    def _walks(self, estimate: Estimate, row: int) -> int | None:
        """One estimate has a coefficient of variation of sqrt(-ln Pf / q); None if too many."""
        edge = max(estimate.worst if row == WORST else estimate.best, 1e-13)
        margin = math.log(self.target / edge) * (1 if row == WORST else -1)
        needed = -math.log(edge) * (4 / margin) ** 2 if margin > 0 else math.inf
        # Further simulations are dear, but so are walks while the band can still narrow a lot.
        most = _MOST_WALKS if estimate.width(0) < 0.1 else 400
        return max(math.ceil(needed), _LEAST_WALKS) if needed <= most else None

    def _verdict(self, row: int, found: Bound) -> Verdict:
        word, side, place = (
            ("Safe", "at most", "below") if row == WORST else ("Unsafe", "at least", "above")
        )
        reason = (
            f"{word}: Pf is {side} {found.value:.2e} (alpha {self.alpha:g}, beta {self.beta:g}), "
            f"which is {place} the target of {self.target:.2e}."
        )
        return Verdict(False, reason, (word.lower(), found))
