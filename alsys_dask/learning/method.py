"""The contract between the learner and a method."""

import abc
from dataclasses import dataclass
from typing import Any

from alsys_dask.learning.runs import Proposal
from alsys_dask.learning.state import State


@dataclass(frozen=True)
class Verdict:
    """Why a method asks for no more runs, and whether its stopping rule was met."""

    met: bool
    reason: str


class Method(abc.ABC):
    """A rule for what to simulate next and when to stop.

    A method keeps no state: what it must remember goes into its runs' notes, which the store
    keeps. So one object can serve many studies, and any study can be resumed.
    """

    name: str
    serves_events = False

    @abc.abstractmethod
    def initial_size(self, dimension: int) -> int:
        """Return the number of initial runs for a simulator with this many random inputs."""

    @abc.abstractmethod
    def estimator(self, surrogate: str | None) -> Any:
        """Return the estimator for "kriging", "pck" or None; None is the default surrogate."""

    def meanwhile(self, state: State, slots: int) -> list[Proposal]:
        """Return runs for idle slots while some simulators' first runs are still out."""
        return []

    @abc.abstractmethod
    def step(self, state: State, slots: int) -> list[Proposal] | Verdict:
        """Return up to `slots` runs to make now, none to wait for pending ones, or a verdict."""
