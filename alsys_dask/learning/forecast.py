"""The calls that a study still needs, and what its budget will buy."""

import math
from dataclasses import dataclass

import numpy as np

from alsys_dask.learning.goal import Goal
from alsys_dask.learning.method import Method
from alsys_dask.learning.state import State

# A forecast reaches this factor below and above the likeliest number of further calls.
_FACTOR = 2.0


@dataclass(frozen=True)
class Outlook:
    """`calls` is a likely range; `reachable` is the tolerance within the budget, if it is wider."""

    calls: tuple[int, int] | None = None
    reachable: float | None = None


def outlook(state: State, goal: Goal, method: Method, room: int, first: bool) -> Outlook:
    """Return the outlook of a study that may make `room` more calls, or is making its `first`."""
    if first:
        needed = None if goal.name else method.calls_if_smooth(state)
    else:
        needed = method.calls_needed(state, goal, state.tolerance)
    if needed is None:
        return Outlook()
    low = max(round(needed / _FACTOR), 1)
    calls = low, math.floor(low * _FACTOR**2)
    if needed <= room or first:
        return Outlook(calls)
    for tolerance in np.geomspace(1.1 * state.tolerance, 0.99, 30).tolist():
        if (method.calls_needed(state, goal, tolerance) or 0) <= room:
            return Outlook(calls, tolerance)
    return Outlook(calls, 1.0)
