"""Running a crude method: calls by the thousand, in blocks rather than one by one."""

import contextlib
import hashlib
import itertools
import math
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from alsys_dask._typing import Array
from alsys_dask.backends.pool import Pool
from alsys_dask.estimation.snapshots import take_snapshot
from alsys_dask.learning.state import State
from alsys_dask.methods.crude import Crude, TrueSystem
from alsys_dask.problem.arrays import entry
from alsys_dask.problem.outages import PATIENCE, next_wait
from alsys_dask.problem.simulators import Outcome, Simulator, Source
from alsys_dask.results import Probability, Progress, Result, SimulationError, Status
from alsys_dask.runner.control import Control
from alsys_dask.solvers.command import Command
from alsys_dask.solvers.jobs import Job, perform
from alsys_dask.store.store import Store

DEFAULT_BUDGET = 4_000_000


class _Ended(Exception):
    """The budget has run out, or the user has stopped the study."""


@dataclass(frozen=True)
class _Block:
    """The job of calling one simulator at each row of `x`, `size` rows to a chunk."""

    source: Source
    names: list[str]
    constants: dict[str, float]
    outputs: tuple[str, ...]
    x: Array
    size: int
    counts: list[str]

    def outcome(self, row: list[float]) -> Outcome:
        """Make one call, and wait out any outage."""
        since = time.monotonic()
        while (outcome := self._attempt(row)).outage:
            if (waited := time.monotonic() - since) > PATIENCE:
                raise SimulationError(
                    f"{self.source.name!r} has been out for a day: {outcome.error}"
                )
            time.sleep(next_wait(waited))
        return outcome

    def _attempt(self, row: list[float]) -> Outcome:
        simulator = self.source.simulator
        point = dict(zip(self.names, row, strict=True)) | self.constants
        point |= {name: int(point[name]) for name in self.counts}
        if isinstance(simulator, Simulator) and not simulator.isolate:
            return simulator.call(point)
        with tempfile.TemporaryDirectory(prefix="alsys-") as folder:
            outcome = perform(simulator, Job(0, self.source.name, point, Path(folder), True))
        if outcome is None:
            raise SimulationError(f"A run of {self.source.name!r} was stopped from outside.")
        return outcome

    def __call__(self, chunk: int) -> Array:
        table = np.full((self.size, len(self.outputs)), np.nan)
        for i, row in enumerate(self.x[chunk * self.size :][: self.size].tolist()):
            found = self.outcome(row).outputs
            if any(entry(output, 0) in found for output in self.outputs):
                break  # An output has turned out to be an array: the driver asks again.
            table[i] = [found.get(output, math.nan) for output in self.outputs]
        return table.ravel()


@dataclass
class CrossCheck:
    """Drives a crude method to the tolerance or the budget. The store keeps each block of calls.

    Without one, a study in the background keeps them in `blocks`, so that it can be resumed.
    """

    _method: Crude
    _state: State
    _budget: int
    _pool: Pool
    _store: Store | None
    _watch: Callable[[Status], None]
    _control: Control = field(default_factory=Control)
    _blocks: dict[str, Array] | None = None

    def __post_init__(self) -> None:
        self._calls: Counter[str] = Counter(dict.fromkeys(self._state.problem._sources, 0))
        self._failed, self._history = 0, list[Progress]()

    def run(self) -> Result:
        """Return the result."""
        state, method = self._state, self._method
        events = dict.fromkeys(state.problem.events, Probability(math.nan, (0.0, 1.0)))
        truth = TrueSystem(state.problem, self._simulate, state.fitter.on_error)
        self._publish("running", "")
        self._control.opened.set()
        while not (self._pool.has_room(0) or self._control.stopped):
            self._pool.demand(10**9, 0)
            self._publish("running", "Waiting for workers.")
            self._pool.wait(0.25)
        converged = False
        with contextlib.suppress(_Ended):
            rounds = method.estimates(truth, state.log.seed, self._points)
            for events in itertools.islice(rounds, 2000):
                self._history.append(Progress(self._calls.total(), events))
                self._publish("running", "")
                if converged := all(self._is_within(event) for event in events.values()):
                    break
                if all(e.pf == 0 and e.interval[1] <= 1e-11 for e in events.values()):
                    break
                self._obey()
        reason = f"The sampling interval is within {100 * state.tolerance:g}% of Pf."
        if self._control.stopped and not converged:
            reason = "The study stopped before the interval met the tolerance; resume it to go on."
        elif not converged:
            reason = (
                f"The budget of {self._budget} calls ran out before the interval met the tolerance"
            )
            if not any(event.pf > 0 for event in events.values()):
                reason = "No failure was sampled"
            errors = f" ({self._failed} calls gave no value: see on_error)" if self._failed else ""
            reason += f'{errors}; raise the budget, or use method="auto".'
        result = Result(
            events, converged, reason, dict(self._calls), method.name, state.log.seed,
            state.tolerance, (), tuple(self._history),
            _take_snapshot=lambda _: take_snapshot(state.assessor, None),
        )  # fmt: skip
        if self._store:
            self._store.save_result(result)
            self._store.save_snapshot(result._snapshot)
        self._publish("finished", reason, converged)
        return result

    def _points(self) -> int:
        sources = len(self._state.sources)
        return self._budget // sources if sources else 25 * DEFAULT_BUDGET

    def _obey(self) -> None:
        control = self._control
        while control.paused and not control.stopped:
            self._publish("paused", "")
            time.sleep(0.25)
        while not control.changes.empty():
            match control.changes.get():
                case "budget", budget:
                    self._budget = budget
                case "tolerance", tolerance:
                    self._state.tolerance = tolerance
        if control.stopped:
            raise _Ended

    def _is_within(self, event: Probability) -> bool:
        low, high = event.interval
        return (
            event.pf > 0
            and max(high - event.pf, event.pf - low) <= self._state.tolerance * event.pf
        )

    def _simulate(self, name: str, x: Array) -> Array:
        state, source = self._state, self._state.sources[name]
        if self._calls.total() + len(x) > self._budget:
            raise _Ended
        names = [state.space.names[column] for column in source.columns]
        constants = {n: v for n, v in state.space.constants.items() if n in source.inputs}
        counts = [state.space.names[c] for c in source.columns if state.space.marginals[c].whole]
        slow = isinstance(source.simulator, Command) or getattr(source.simulator, "isolate", False)
        size, parts = 4 if slow else 250, []
        for start in range(0, len(x), 64 * size):
            self._obey()
            rows = x[start : start + 64 * size]
            block = _Block(
                source, names, constants, state.problem._learned[name], rows, size, counts
            )
            parts.append(self._values_of(block))
        return np.vstack(parts)

    def _values_of(self, block: _Block) -> Array:
        name, count = block.source.name, len(block.x)
        about = repr((block.names, block.constants, block.outputs)).encode()
        key = hashlib.sha256(about + block.x.tobytes()).hexdigest()
        kept = self._store.contents.blocks.get(name, {}) if self._store else self._blocks or {}
        if (values := kept.get(key if self._store else name + key)) is None:
            chunks, width = range(math.ceil(count / block.size)), block.size * len(block.outputs)
            values = self._pool.map_chunks(block, chunks, width).ravel()[
                : count * len(block.outputs)
            ]
            if self._store and not np.isnan(values).all():
                self._store.keep_block(name, key, values)
            elif self._blocks is not None:
                self._blocks[name + key] = values
        table = values.reshape(count, -1)
        failed, problem = np.isnan(table).any(axis=1), self._state.problem
        if any(
            o in block.outputs and o not in problem._sizes for o in block.source.simulator.outputs
        ):
            if not failed.all():
                problem._learn_sizes(name, dict.fromkeys(block.outputs, 0.0))
            else:
                problem._learn_sizes(name, block.outcome(block.x[0].tolist()).outputs)
            if problem._learned[name] != block.outputs:
                return self._values_of(replace(block, outputs=problem._learned[name]))
        self._calls[name] += count
        self._failed += int(failed.sum())
        if failed.any() and (
            self._state.fitter.on_error == "raise" or self._failed == self._calls.total()
        ):
            # Blocks carry numbers only, so the point is run again for the solver's own words.
            row = block.x[failed.argmax()].tolist()
            point = dict(zip(block.names, row, strict=True))
            raise SimulationError(f"{name!r} gave no value at {point}.\n{block.outcome(row).error}")
        return table

    def _publish(self, stage: str, message: str, converged: bool = False) -> None:
        state = self._state
        busy = self._pool.slots * (stage == "running")
        status = Status(
            stage, message, self._method.name, state.log.seed, state.tolerance, self._budget,
            list(state.problem.events), dict(self._calls), self._failed, busy, self._pool.slots,
            list(self._history), time.time(), converged,
            costs={name: source.cost for name, source in state.sources.items()},
            workers=self._pool.workers, dashboard=self._pool.dashboard,
        )  # fmt: skip
        self._watch(status)
        if self._store:
            self._store.save_status(status)
