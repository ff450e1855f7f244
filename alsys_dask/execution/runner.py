"""The one runner: it keeps a pool busy with what a learner asks for, and loses nothing."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import replace

from alsys_dask.execution.control import Control
from alsys_dask.execution.dispatch import Dispatcher
from alsys_dask.execution.pool import Pool
from alsys_dask.execution.publishing import Publisher
from alsys_dask.execution.status import MOST_LISTED, Status
from alsys_dask.execution.store import Store
from alsys_dask.learning.learner import Learner
from alsys_dask.learning.result import Result
from alsys_dask.learning.runs import Run, failures
from alsys_dask.learning.snapshot import take_snapshot
from alsys_dask.learning.state import State
from alsys_dask.problem.sheet import Sheet
from alsys_dask.problem.simulators import Outcome
from alsys_dask.sampling.chunks import one_thread

_POLL_SECONDS = 0.25
_BATCH_BY_HAND = 4


class Runner:
    """Drives a learner to its end.

    Parameters
    ----------
    batch : int or None
        Runs to keep out at once; None follows the pool's slots.
    synchronous : bool
        Ask again only once the whole batch is back.
    watch : callable
        Given the status whenever it may have changed.
    control : Control, optional
        For another thread to pause, stop or change the study.
    by_hand : set of str
        Simulators whose runs the user makes. The runner notes them in the store, and ends once it
        has nothing else to wait for.
    """

    def __init__(
        self,
        learner: Learner,
        pool: Pool,
        store: Store | None,
        batch: int | None,
        synchronous: bool,
        watch: Callable[[Status], None],
        control: Control | None = None,
        by_hand: frozenset[str] = frozenset(),
    ) -> None:
        self._learner, self._state = learner, learner._state
        self._pool, self._store = pool, store
        self._batch, self._synchronous = batch, synchronous
        self._by_hand = by_hand
        self._control = control or Control()
        self._control.interrupt = pool.interrupt
        on_workers = pool.workers is not None
        self._publisher = Publisher(self._state, store, watch, self._control, on_workers)
        simulators = {name: source.simulator for name, source in self._state.sources.items()}
        self._dispatcher = Dispatcher(pool, simulators, store)
        # Whether the learner had nothing to add when last asked, and has heard nothing since.
        self._sated = False
        if store:
            learner._history = store.history(Sheet.of(self._state.problem))

    def run(self) -> Result:
        """Return the result. An exception that ends the study has the finished runs as `runs`."""

        def work() -> None:
            self._control.opened.set()
            self.restored()
            self._publisher.snapshot(lambda: take_snapshot(self._state, None))
            self._loop()

        return self._finish(work)

    def tell(self, answers: list[tuple[Run, Outcome]]) -> Result:
        """Keep runs that were made by hand, once the study is `restored`; ask for no more."""
        return self._finish(lambda: self._keep(answers))

    def _finish(self, work: Callable[[], None]) -> Result:
        self._state.mapper = self._pool.map_chunks
        try:
            self._publish("running", "")
            work()
            self._keep(self._dispatcher.close())
            result = self._learner.result()
            if self._by_hand and not self._learner.done:
                reason = "The study needs more runs: make them with `alsys ask` and `alsys tell`."
                result = replace(result, reason=reason)
            if self._store:
                self._store.save_result(result)
                self._publisher.snapshot(lambda: result._snapshot)
            self._learner._history = list(result.history)
            self._publish("finished", result.reason, result.converged)
            return result
        except BaseException as error:
            self._salvage(error)
            raise

    def restored(self) -> State:
        """Take in the store's runs, and its attempts that have not ended."""
        if self._store is None:
            return self._state
        learner, contents = self._learner, self._store.contents
        learner._restore(contents.runs.values())
        learner._last_number = max(learner._last_number, contents.last_number)
        with one_thread():
            for attempts in list(contents.attempts.values()):
                if not self._state.applies(attempts[-1]):
                    continue
                if attempts[-1].simulator in self._by_hand:
                    learner._await(attempts[-1])
                elif found := self._dispatcher.recover(attempts):
                    learner._await(found[0])
                    self._keep([found])
                elif learner._room() > 0:
                    learner._await(attempts[-1])
                    self._dispatcher.adopt(attempts)
        return self._state

    def _loop(self) -> None:
        dispatcher, control = self._dispatcher, self._control
        while not control.stopped:
            self._obey()
            if control.paused:
                self._pool.demand(len(dispatcher.out), dispatcher.expected_seconds())
                self._publish("paused", "")
            else:
                self._ask()
                if all(run.simulator in self._by_hand for run in self._state.pending):
                    return
                self._feed()
            self._publisher.snapshot_if_due(resting=control.paused)
            if not control.stopped:
                self._keep(dispatcher.wait(_POLL_SECONDS))
            if dispatcher.fault:
                raise dispatcher.fault

    def _obey(self) -> None:
        learner, changes = self._learner, self._control.changes
        while not changes.empty():
            name, value = changes.get()
            if name == "batch":
                self._batch = value
            elif name == "budget":
                learner._budget = max(value, learner._budget - learner._room())
            else:
                self._state.tolerance = value
            learner._verdict, learner._queue, self._sated = None, [], False

    def _feed(self) -> None:
        dispatcher, out = self._dispatcher, len(self._state.pending)
        wanted = out if self._sated else min(self._batch or 10**9, out + self._learner._room())
        self._pool.demand(wanted, dispatcher.expected_seconds())
        # Choosing takes time, in which the study may have been paused.
        if not (self._control.paused or self._control.stopped):
            dispatcher.start_queued()
        waiting = not self._pool.slots and not dispatcher.orphans
        self._publish("running", "Waiting for workers." if waiting else "")

    def _ask(self) -> None:
        out = len(self._state.pending)
        # With no workers, one run is still asked for: it shows whether any are needed.
        size = self._batch or max(self._pool.slots, 1)
        if self._by_hand and not self._batch:
            # A whole first design goes out at once, since no run of it waits for another.
            size = max(len(self._learner._method.groundwork(self._state)), _BATCH_BY_HAND)
        count = size - out
        if count > 0 and not self._sated and not (self._synchronous and out):
            runs = self._learner._ask(count)
            for run in runs:
                if self._store and run.simulator in self._by_hand:
                    self._store.started(replace(run, folder=str(self._store.path / "runs/by-hand")))
                else:
                    self._dispatcher.queue.append(run)
            self._sated = len(runs) < count

    def _keep(self, ended: list[tuple[Run, Outcome]]) -> None:
        """Journal every outcome before acting on any, since acting may end the study."""
        learner, dispatcher = self._learner, self._dispatcher
        runs = []
        for attempt, outcome in ended:
            run = learner._complete(attempt, outcome)
            runs.append(run if dispatcher.keeps_folder(run, outcome) else replace(run, folder=None))
            self._sated = False
        learner._restore(runs)
        for (attempt, _), run in zip(ended, runs, strict=True):
            if self._store:
                self._store.ended(run)
            if run.folder is None:
                dispatcher.discard(attempt)
        for run in runs:
            learner._check(run)

    def _salvage(self, error: BaseException) -> None:
        with contextlib.suppress(Exception):
            self._keep(self._dispatcher.close())
        cause = "The study was interrupted"
        if not isinstance(error, KeyboardInterrupt):
            cause = (
                f"The study ended with an error ({str(error).partition(chr(10))[0].rstrip('.')})"
            )
        with contextlib.suppress(Exception):
            self._publish("stopped", f"{cause}; run it again to go on.")
        error.runs = tuple(self._state.runs)  # type: ignore[attr-defined]
        where = f"the store {self._store.path}" if self._store else "this exception's `runs`"
        error.add_note(f"The {len(self._state.runs)} finished runs are kept in {where}.")

    def _publish(self, state: str, message: str, converged: bool = False) -> None:
        learner, study, pool = self._learner, self._state, self._pool
        live = state in ("running", "paused")
        out, failed = self._dispatcher.out * live, failures(study.runs)
        status = Status(
            state, message, learner._method.name, study.seed, study.tolerance, learner._budget,
            list(study.problem.events), learner.calls, failed=len(failed), in_flight=len(out),
            slots=live * pool.slots, history=list(learner._history), updated=time.time(),
            converged=converged, batch=self._batch,
            costs={name: source.cost for name, source in study.sources.items()},
            running=out[:MOST_LISTED], failures=failed[-MOST_LISTED:],
            workers=pool.workers, dashboard=pool.dashboard,
        )  # fmt: skip
        self._publisher.status(status)
