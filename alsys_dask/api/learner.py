"""The loop, for those who make the simulations themselves."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from alsys_dask.api.settings import new_loop
from alsys_dask.goals.probability import EstimatePf
from alsys_dask.problem.checks import InputError, whole
from alsys_dask.problem.problem import Problem, target_of
from alsys_dask.problem.simulators.base import Outcome
from alsys_dask.results import Request, Result, Run


class Learner:
    """A study whose simulations are left to the caller. The arguments are those of `run`.

    Examples
    --------
    >>> learner = al.Learner(problem, seed=0)
    >>> while requests := learner.ask(4):
    ...     for request in requests:
    ...         learner.tell(request, request.point["R"] - request.point["S"])
    >>> round(learner.result().beta, 1)
    3.0
    """

    def __init__(
        self,
        problem: Problem,
        *,
        method: Any = "auto",
        surrogate: Any = None,
        tolerance: float = 0.05,
        budget: int | None = None,
        seed: int | None = None,
        data: Any = None,
        on_error: str = "unknown",
    ) -> None:
        self._loop = new_loop(
            target_of(problem),
            EstimatePf(),
            method,
            surrogate,
            tolerance,
            budget,
            seed,
            data,
            on_error,
        )

    @property
    def calls(self) -> dict[str, int]:
        """The calls of each simulator that have ended, with a value or an error."""
        return self._loop.calls

    @property
    def done(self) -> bool:
        """Whether the last `ask` found nothing more to do, and no run is pending."""
        return self._loop.done

    def result(self) -> Result:
        """Return the answer given the runs so far. It may be called at any time."""
        return self._loop.result()

    @property
    def pending(self) -> list[Request]:
        """The runs that were asked for and not yet told."""
        return list(map(self._request, self._loop.log.pending))

    def ask(self, n: int = 1) -> list[Request]:
        """Propose up to `n` runs, as (simulator, point) pairs, knowing which are still pending.

        An empty list means that the study is over, or else that it needs pending values first.
        """
        return list(map(self._request, self._loop.ask(whole(n, "n"))))

    def tell(
        self,
        request: tuple[str, Mapping[str, float]],
        value: Any = None,
        *,
        error: str | BaseException | None = None,
    ) -> None:
        """Give the outcome of a pending run.

        Parameters
        ----------
        request : (str, dict)
            As `ask` returned it.
        value : dict, sequence or float
            The outputs. None, NaN and infinity mean that the simulation gave no value.
        error : str or exception, optional
            Why the simulation gave no value. After an outage, as the simulator's `retry_on` has
            them, nothing is learned and the next `ask` gives the same run again.
        """
        run = self._find(request)
        simulator = self._loop.log.runnable[run.simulator].simulator
        if error is not None and simulator._outages.include(error):
            self._loop.postpone(run)
            return
        outcome = simulator.read(value) if error is None else Outcome(error=str(error) or "failed")
        self._loop.tell([run := self._loop.complete(run, outcome)])
        self._loop.check(run)

    def forget(self, request: tuple[str, Mapping[str, float]]) -> None:
        """Withdraw a pending run that will not be made. It does not count as a call."""
        self._loop.withdraw(self._find(request))

    def _request(self, run: Run) -> Request:
        simulator = self._loop.log.runnable[run.simulator].simulator
        return Request(run.simulator, simulator.arguments(run.point))

    def _find(self, request: tuple[str, Mapping[str, float]]) -> Run:
        simulator, point = request
        for run in self._loop.log.pending:
            asked = self._request(run).point if run.simulator == simulator else {}
            if asked.keys() == point.keys() and all(
                np.array_equal(asked[n], point[n]) for n in asked
            ):
                return run
        raise InputError(
            f"No run of {simulator!r} at {point} is pending. Tell each request once, as `ask` "
            "gave it; runs of your own go in through data=."
        )
