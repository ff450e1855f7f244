"""Bounds on the failure probability (Perrin 2021)."""

import contextlib
import os
from pathlib import Path
from typing import Any

from alsys_dask._files import read_json
from alsys_dask.api.place import Place
from alsys_dask.api.settings import new_loop, new_state
from alsys_dask.backends.cluster import Cluster
from alsys_dask.backends.connection import current_client, open_pool
from alsys_dask.estimation.bound import bound, check_risks
from alsys_dask.goals.certificate import Certify, given_observations
from alsys_dask.learning.state import State, refuse_random
from alsys_dask.metamodel.model import WORST
from alsys_dask.problem.checks import InputError, require_known, whole
from alsys_dask.problem.problem import Problem
from alsys_dask.results import Bound, Certificate, Result, Snapshot
from alsys_dask.sampling.walks import least_repetitions
from alsys_dask.store.loading import read_store
from alsys_dask.store.store import SNAPSHOT


def upper_bound(
    result: Result | Problem,
    *,
    alpha: float = 0.1,
    beta: float = 0.1,
    walks: int = 2000,
    repetitions: int | None = None,
    client: Any = None,
    seed: int | None = None,
    event: str | None = None,
    store: str | os.PathLike[str] | None = None,
) -> Bound:
    """Bound Pf from a study's surrogates, at no further simulation.

    Parameters
    ----------
    result : Result or Problem
        A result from `run` or a `Learner` in this process, or a problem with its `store`.
    alpha, beta : float
        With confidence 1 - beta, the bound is above the (1 - alpha) quantile of Pf.
    walks : int
        Per repetition. One estimate has a coefficient of variation of sqrt(-ln(Pf) / walks).
    repetitions : int, optional
        By default the least that alpha and beta allow. More give a tighter bound.
    client : distributed.Client or Cluster, optional
    seed : int, optional
        By default the study's. The estimates do not depend on the workers.
    event : str, optional
        By default the first.
    store : path, optional
        The problem's store, which is only read. A batch cluster keeps its logs there.

    Returns
    -------
    Bound
        With `value`, `estimates` and `rank`.
    """
    if not isinstance(result, Result | Problem):
        raise TypeError(f"result must be an al.Result or a problem, not {type(result).__name__}.")
    state = result._state if isinstance(result, Result) else _stored_state(result, store)
    if state is None or not state.log.can_model:
        raise InputError(
            "This result has no surrogates. If it was loaded, give the problem and store=, or "
            "call al.run on its store; otherwise give it a larger budget and a method that learns."
        )
    event = next(iter(state.problem.events)) if event is None else event
    require_known(event, state.problem._declared_events, "event")
    check_risks(alpha, beta)
    refuse_random(state.log.random, "A bound")
    with contextlib.ExitStack() as stack:
        folder = None if store is None else Path(store).expanduser().absolute()
        pool = open_pool(current_client(client), {}, folder, stack)
        while isinstance(client, Cluster) and not pool.has_room(0):
            pool.demand(least_repetitions(alpha, beta), 0)
            pool.wait(0.25)
        pool.settle()
        found = bound(
            state.assessor, state.model.events[event], alpha=alpha, beta=beta, walks=walks,
            repetitions=repetitions, mapper=pool.map_chunks, lanes=pool.tasks.lanes(),
            seed=state.log.seed if seed is None else whole(seed, "seed", least=0),
        )  # fmt: skip
        return given_observations(found, state, WORST)


def _stored_state(problem: Problem, store: str | os.PathLike[str] | None) -> State:
    if store is None:
        raise InputError("The bound of a problem needs the store= that holds its runs.")
    (contents, status), identities = read_store(store), problem._identities()
    for name in problem._learned:
        if contents.identities.get(name) != identities[name]:
            raise InputError(f"The store {store} has no runs of {name!r} as this problem has it.")
    snapshot = read_json(Snapshot, Path(store).expanduser() / SNAPSHOT)
    on_error, tolerance = snapshot.on_error if snapshot else "unknown", status.tolerance
    state = new_state(
        problem, contents.seed, tolerance if tolerance > 0 else 0.05, on_error, None, True, True
    )
    for run in [*contents.earlier, *contents.runs.values()]:
        if contents.identities.get(run.simulator) == identities.get(run.simulator):
            state.log.add(run)
    return state


def certify(
    problem: Problem,
    target: float,
    *,
    alpha: float = 0.1,
    beta: float = 0.1,
    budget: int | None = None,
    seed: int | None = None,
    client: Any = None,
    batch: int | None = None,
    store: str | os.PathLike[str] | None = None,
    surrogate: Any = None,
    synchronous: bool = False,
    data: Any = None,
    on_error: str = "unknown",
    progress: bool | None = None,
) -> Certificate:
    """Simulate until the upper bound on Pf is under `target`, or the lower bound is over it.

    `alpha` and `beta` are as for `upper_bound`, and the other arguments as for `run`.

    Returns
    -------
    Certificate
        With `verdict` ("safe", "unsafe" or "undecided"), `bound`, `calls` and `reason`.
    """
    goal = Certify(target, alpha, beta)
    loop = new_loop(problem, goal, "auto", surrogate, 0.05, budget, seed, data, on_error)
    return Place(client, batch, synchronous, store, progress, seed is None).drive(loop)
