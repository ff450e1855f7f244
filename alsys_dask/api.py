"""Putting a study together: learner, store, pool and display."""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from alsys_dask.display.progress import is_interactive, say, watcher
from alsys_dask.execution.cluster import Cluster
from alsys_dask.execution.connection import current_client, open_pool
from alsys_dask.execution.runner import Runner
from alsys_dask.execution.store import Store
from alsys_dask.learning.learner import Learner
from alsys_dask.learning.result import Result
from alsys_dask.problem.checks import whole
from alsys_dask.problem.problem import Problem

if TYPE_CHECKING:
    from distributed import Client


def run(
    problem: Problem,
    *,
    method: Any = "auto",
    surrogate: Any = None,
    tolerance: float = 0.05,
    budget: int | None = None,
    seed: int | None = None,
    client: "Client | Cluster | None" = None,
    batch: int | None = None,
    synchronous: bool = False,
    store: str | os.PathLike[str] | None = None,
    data: Any = None,
    on_error: str = "unknown",
    progress: bool | None = None,
) -> Result:
    """Estimate a problem's failure probability.

    Parameters
    ----------
    problem : Problem
    method : str or method object
        "auto" or "parisi".
    surrogate : {"kriging", "pck"} or estimator, optional
        An estimator has ``fit(X, y)`` and ``predict(X, return_std=True)``. By default the method
        chooses.
    tolerance : float
        Stop once the 95% interval lies within this fraction of Pf on both sides.
    budget : int, optional
        The most calls in all, over the study's whole life. By default, 500 for each simulator and
        50 for each of its random inputs.
    seed : int, optional
        With ``batch=1``, or `synchronous` and a given `batch`, fixes the result whatever the
        number of workers. By default the store's, or else a new one.
    client : distributed.Client or Cluster, optional
        By default the current client, or else this process.
    batch : int, optional
        Simulations in flight at once; by default one per worker thread.
    synchronous : bool
        Wait for a whole batch before choosing the next.
    store : path, optional
        A folder that keeps every finished call. The same call again resumes from it.
    data : path, DataFrame or Dataset, optional
        Earlier runs, with a column for each input and output.
    on_error : {"unknown", "failure", "raise"}
        What a simulation that gives no value means.
    progress : bool, optional
        On by default in a terminal or notebook.

    Returns
    -------
    Result

    Raises
    ------
    ValueError, TypeError
        For anything wrong in what was given, before any simulation runs.
    SimulationError
        If simulations fail and the study cannot go on. Like any exception that ends a study, it
        has the finished runs as `runs`.
    """
    learner = Learner(
        problem, method=method, surrogate=surrogate, tolerance=tolerance, budget=budget, seed=seed,
        data=data, on_error=on_error,
    )  # fmt: skip
    batch = None if batch is None else whole(batch, "batch")
    shown = is_interactive() if progress is None else progress
    with contextlib.ExitStack() as stack:
        stack.enter_context(_stopping_on_sigterm())
        opened = None
        if store is not None:
            opened = stack.enter_context(contextlib.closing(Store(store)))
            if seed is None and opened.contents.seed is not None:
                learner._state.reseed(opened.contents.seed)
            opened.begin(problem, learner._state.seed)
            if opened.contents.runs and progress is not False:
                say(_resuming(opened))
        simulators = {name: source.simulator for name, source in learner._state.sources.items()}
        pool = open_pool(current_client(client), simulators, opened.path if opened else None, stack)
        watch = stack.enter_context(watcher(shown))
        return Runner(learner, pool, opened, batch, synchronous, watch).run()


def _resuming(store: Store) -> str:
    text = f"Resuming from {len(store.contents.runs)} runs in {store.path}."
    if any(not {"command", "expression"} & i.keys() for i in store.contents.identities.values()):
        text += (
            " Edits inside a Python function cannot be seen: if a simulator has changed, use a "
            "new store."
        )
    return text


@contextlib.contextmanager
def _stopping_on_sigterm() -> Iterator[None]:
    """Treat a scheduler's request to end, or a dropped login, as Ctrl-C."""
    on_main_thread = threading.current_thread() is threading.main_thread()
    numbers = [
        number
        for number in (signal.SIGTERM, signal.SIGHUP)
        if on_main_thread and signal.getsignal(number) is signal.SIG_DFL
    ]
    for number in numbers:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)
