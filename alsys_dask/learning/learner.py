"""The one loop: ask for runs, be told their values in any order, and give a result."""

import math
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from alsys_dask.learning.auto import Auto
from alsys_dask.learning.data import earlier_runs, strange_outputs
from alsys_dask.learning.fitting import locate
from alsys_dask.learning.method import Method, Verdict
from alsys_dask.learning.model import SystemModel
from alsys_dask.learning.reporting import Progress, progress_of, result_of
from alsys_dask.learning.result import Result
from alsys_dask.learning.runs import Proposal, Request, Run, SimulationError
from alsys_dask.learning.settings import default_budget, new_state, read_method, read_surrogate
from alsys_dask.problem.checks import InputError, whole
from alsys_dask.problem.limits import DESIGN_RUNS
from alsys_dask.problem.problem import Problem
from alsys_dask.problem.simulators import Outcome
from alsys_dask.sampling.chunks import one_thread

# A simulator that has failed this often, and never worked, is taken to be wrongly set up.
_HOPELESS = 5
# Beyond this many runs out at once, at most a quarter of the remaining budget may be.
_ANY_BATCH = 32


class Learner:
    """A study whose simulations are left to the caller. The arguments are those of `run`.

    Examples
    --------
    >>> learner = al.Learner(problem, seed=0)
    >>> while requests := learner.ask(4):
    ...     for request in requests:
    ...         learner.tell(request, simulate(request.simulator, **request.point))
    >>> learner.result()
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
        method = read_method(method)
        if not isinstance(method, Method):
            raise InputError(f'"{method.name}" makes its calls in bulk; use it with al.run.')
        self._method = method
        self._state = new_state(
            problem, seed, tolerance, on_error, read_surrogate(surrogate, method)
        )
        method.check(problem)
        self._budget = default_budget(problem) if budget is None else whole(budget, "budget", 0)
        self._max_cost = math.inf
        self._queue: list[Proposal] = []
        self._verdict: Verdict | None = None
        self._asked_with: dict[int, SystemModel] = {}
        self._history: list[Progress] = []
        self._last_number = 0
        if data is not None:
            self._restore(earlier_runs(data, problem))

    @property
    def calls(self) -> dict[str, int]:
        """The calls of each simulator that have ended, with a value or an error."""
        counts = Counter(run.simulator for run in self._state.runs if run.purpose != "data")
        return {name: counts[name] for name in self._state.problem._sources}

    @property
    def pending(self) -> list[Request]:
        """The runs that were asked for and not yet told."""
        return [run.request for run in self._state.pending]

    @property
    def done(self) -> bool:
        """Whether the last `ask` found nothing more to do, and no run is pending."""
        return not self._state.pending and (self._verdict is not None or self._room() <= 0)

    def ask(self, n: int = 1) -> list[Request]:
        """Propose up to `n` runs, as (simulator, point) pairs, knowing which are still pending.

        An empty list means that the study is over, or else that it needs pending values first.
        """
        return [run.request for run in self._ask(whole(n, "n"))]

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
            Why the simulation gave no value.
        """
        run = self._find(request)
        simulator = self._state.sources[run.simulator].simulator
        outcome = simulator.read(value) if error is None else Outcome(error=str(error) or "failed")
        run = self._complete(run, outcome)
        self._restore([run])
        self._check(run)

    def forget(self, request: tuple[str, Mapping[str, float]]) -> None:
        """Withdraw a pending run that will not be made. It does not count as a call."""
        self._withdraw(self._find(request))

    def result(self) -> Result:
        """Return the answer given the runs so far. It may be called at any time."""
        with one_thread():
            return result_of(self._state, self._method.name, self._judge(), self._budget,
                             self.calls, self._history)  # fmt: skip

    def _ask(self, count: int) -> list[Run]:
        runs: list[Run] = []
        with one_thread():
            while len(runs) < count and self._room() > 0:
                self._queue = self._queue or self._propose(min(count - len(runs), self._room()))
                if not self._queue:
                    break
                cost = self._state.sources[self._queue[0].simulator].cost
                if self._max_cost < math.inf and self._cost() + cost > self._max_cost * (1 + 1e-9):
                    self._queue = []
                    self._verdict = Verdict(False, "The next run would cost more than is left.")
                    break
                runs.append(self._issue(self._queue.pop(0)))
        return runs

    def _room(self) -> int:
        return self._budget - sum(self.calls.values()) - len(self._state.pending)

    def _cost(self) -> float:
        """Of the calls that have ended or are pending."""
        state, sources = self._state, self._state.problem._sources
        runs = [run for run in [*state.runs, *state.pending] if run.purpose != "data"]
        return sum(sources[run.simulator].cost for run in runs if run.simulator in sources)

    def _is_ready(self, simulator: str) -> bool:
        """Whether enough of a simulator's first runs are back for its surrogate to steer by."""
        state = self._state
        values = state.design(simulator).succeeded.sum()
        waiting = any(run.simulator == simulator for run in state.pending)
        return values >= (len(state.sources[simulator].columns) + 2 if waiting else 3)

    def _propose(self, slots: int) -> list[Proposal]:
        state = self._state
        if self._verdict is not None:
            return []
        if full := [s for s in state.sources if len(state.design(s).runs) > DESIGN_RUNS]:
            reason = f"{full[0]!r} is past the limit of {DESIGN_RUNS:,} runs; loosen the tolerance."
            self._verdict = Verdict(False, reason)
            return []
        if groundwork := self._method.groundwork(state):
            return groundwork
        # Runs chosen together teach less each, so a huge batch must leave budget for later rounds.
        out = len(state.pending)
        slots = min(slots, max(_ANY_BATCH, (self._room() + out) // 4) - out)
        if slots <= 0:
            return []
        if not all(map(self._is_ready, state.sources)):
            return self._method.meanwhile(state, slots)
        step = self._method.step(state, slots)
        self._note_progress()
        if isinstance(step, Verdict):
            # Runs that are still out may overturn a verdict, so none stands before they end.
            self._verdict = None if state.pending else step
            return []
        return step

    def _judge(self) -> Verdict | None:
        """The method's verdict, which the very last run of the budget may have earned."""
        state = self._state
        settled = not state.pending and not self._queue
        if (
            self._verdict is None
            and settled
            and state.can_model
            and not self._method.groundwork(state)
        ):
            step = self._method.step(state, 1)
            self._verdict = step if isinstance(step, Verdict) else None
        return self._verdict

    def _note_progress(self) -> None:
        state, calls = self._state, sum(self.calls.values())
        last = self._history[-1].calls if self._history else 0
        # The estimate is a by-product of the default method; for others it is extra work.
        slow = any((run.seconds or 0) > 1 for run in state.runs[-3:])
        if calls > last * (1 if isinstance(self._method, Auto) or slow else 1.15):
            self._history.append(progress_of(state, calls))

    def _issue(self, proposal: Proposal) -> Run:
        state = self._state
        source, space = state.sources[proposal.simulator], state.space
        values = space.physical(np.clip(proposal.scores[None], -8.5, 8.5), source.columns)[0]
        # Thirteen digits are what a deck gets, so the point on record is the point simulated.
        random = {
            space.names[c]: float(f"{x:.12e}") for c, x in zip(source.columns, values, strict=True)
        }
        point = {
            name: random[name] if name in random else space.constants[name]
            for name in source.inputs
        }
        run = Run(
            self._last_number + 1, source.name, point, proposal.purpose, notes=dict(proposal.notes)
        )
        self._await(run)
        return run

    def _await(self, run: Run) -> None:
        """Mark a run as pending, and keep the model that its value will be a test of."""
        state = self._state
        state.pending.append(run)
        self._last_number = max(self._last_number, run.number)
        self._verdict = None
        if run.purpose != "initial" and state.can_model:
            self._asked_with[run.number] = state.model

    def _find(self, request: tuple[str, Mapping[str, float]]) -> Run:
        simulator, point = request
        for run in self._state.pending:
            if run.simulator == simulator and run.point == dict(point):
                return run
        raise InputError(
            f"No run of {simulator!r} at {point} is pending. Tell each request once, as `ask` "
            "gave it; runs of your own go in through data=."
        )

    def _complete(self, run: Run, outcome: Outcome) -> Run:
        """Return a pending run with its outcome, and with how surprising that was."""
        surprises = {}
        if run.number in self._asked_with:
            model, source = self._asked_with[run.number], self._state.sources[run.simulator]
            scores = np.clip(locate(model.space, source, [run])[1], -9, 9)
            point = model.points(model.space.lift(scores, source.columns))
            surprises = {
                name: model.responses[name].surprise(point, value)
                for name, value in outcome.outputs.items()
                if name in model.responses
            }
        return replace(run, outputs=outcome.outputs, error=outcome.error,
                       seconds=outcome.seconds, surprises=surprises)  # fmt: skip

    def _withdraw(self, run: Run) -> None:
        state = self._state
        state.pending = [other for other in state.pending if other.number != run.number]
        self._asked_with.pop(run.number, None)

    def _restore(self, runs: Iterable[Run]) -> None:
        """Take in ended runs, without judging their errors."""
        for run in runs:
            self._withdraw(run)
            self._state.add(run)
            self._last_number = max(self._last_number, run.number)
            self._verdict = None

    def _first_runs_failed(self, simulator: str) -> bool:
        """Errors come back faster than values, so it is the first runs asked for that count."""
        design = self._state.design(simulator)
        failed = [run.number for run in design.runs if run.lacks(design.outputs)]
        waiting = [run.number for run in self._state.pending if run.simulator == simulator]
        return len(failed) >= _HOPELESS and failed[_HOPELESS - 1] < min(waiting, default=math.inf)

    def _check(self, run: Run) -> None:
        """Stop the study if the error of a run that has just ended calls for that."""
        state = self._state
        design = state.design(run.simulator)
        if not run.lacks(design.outputs):
            # Early, before a table in the wrong unit has burnt the budget.
            if sum(other.purpose != "data" for other in design.runs) in range(3, 8):
                for name in strange_outputs(design.runs):
                    words = "in the earlier runs is nothing like that of new runs; check its unit."
                    warnings.warn(f"The size of {name} {words}", stacklevel=1)
            return
        where = f" Its files are in {run.folder}." if run.folder else ""
        if state.on_error == "raise":
            message = f"{run.simulator!r} gave no value at {run.point}.{where}\n{run.error}"
        elif not design.succeeded.any() and self._first_runs_failed(run.simulator):
            message = (
                f"{run.simulator!r} failed in all of its {design.failed.sum()} runs, last at "
                f"{run.point}.{where}\n{run.error}"
            )
        else:
            return
        error = SimulationError(message)
        error.runs = tuple(state.runs)
        raise error
