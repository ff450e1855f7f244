"""The contract between the learner and a method."""

import abc
from dataclasses import dataclass
from typing import Any

from alsys_dask.learning.initial import filling_runs, initial_runs, retries
from alsys_dask.learning.runs import Proposal
from alsys_dask.learning.state import State
from alsys_dask.problem.checks import InputError
from alsys_dask.problem.problem import Problem


@dataclass(frozen=True)
class Verdict:
    """Why a method asks for no more runs, and whether its stopping rule was met."""

    met: bool
    reason: str
    findings: Any = None


class Method(abc.ABC):
    """A rule for what to simulate next and when to stop.

    A method keeps no state: what it must remember goes into its runs' notes, which the store
    keeps. So one object can serve many studies, and any study can be resumed.
    """

    name: str

    def check(self, problem: Problem) -> None:
        """Refuse a problem that the method cannot serve."""
        if len(problem.events) > 1:
            raise InputError(f'The method "{self.name}" serves one system, and not several events.')

    def groundwork(self, state: State) -> list[Proposal]:
        """Return the runs that come before any choice, with the simulators taking turns."""
        turns = []
        for name, source in state.sources.items():
            size = self.initial_size(len(source.columns))
            own = initial_runs(state, name, size) or retries(state, name)
            waiting = any(run.simulator == name for run in state.pending)
            if not own and not waiting and state.design(name).succeeded.sum() < min(size, 4):
                own = filling_runs(state, name, 1, "initial")
            turns += list(enumerate(own))
        return [proposal for _, proposal in sorted(turns, key=lambda turn: turn[0])]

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
