"""The loop, with what every job adds to it."""

from typing import Any

from alsys_dask.learning.goal import Answer, Goal
from alsys_dask.learning.loop import Loop
from alsys_dask.learning.method import Method
from alsys_dask.learning.state import State
from alsys_dask.results import FromStudy, Result, from_study


class JobLoop(Loop[Answer]):
    """A loop whose answer tells of its study, whatever the goal.

    Attributes
    ----------
    estimator : estimator or None
        What is fitted to each output, for a store to note. None is the default surrogate.
    """

    def __init__(
        self, state: State, goal: Goal[Answer], method: Method, budget: int, estimator: Any
    ) -> None:
        super().__init__(state, goal, method, budget)
        self.estimator = estimator

    def answer(self, result: Result) -> Answer:
        answer = super().answer(result)
        return from_study(answer, result) if isinstance(answer, FromStudy) else answer
