"""The surrogates of a study that has ended, from its result or its store."""

import os
from pathlib import Path

from alsys_dask._files import read_json
from alsys_dask.api.settings import new_state
from alsys_dask.learning.state import State, refuse_random
from alsys_dask.problem.checks import InputError, require_known
from alsys_dask.problem.problem import Problem, target_of
from alsys_dask.problem.target import Target
from alsys_dask.results import Result, Snapshot
from alsys_dask.store.loading import read_store
from alsys_dask.store.store import SNAPSHOT


def surrogates_of(
    result: Result | Problem, store: str | os.PathLike[str] | None, event: str | None, what: str
) -> tuple[State, str]:
    """Return the state and the event of which `what` is asked, at no further simulation."""
    if not isinstance(result, Result | Problem):
        raise TypeError(f"result must be an al.Result or a problem, not {type(result).__name__}.")
    state = result._state if isinstance(result, Result) else _stored_state(target_of(result), store)
    if state is None or not state.log.can_model:
        raise InputError(
            "This result has no surrogates. If it was loaded, give the problem and store=, or "
            "call al.run on its store; otherwise give it a larger budget and a method that learns."
        )
    event = next(iter(state.target.events)) if event is None else event
    require_known(event, state.target.asked, "event")
    refuse_random(state.log.random, what)
    return state, event


def _stored_state(target: Target, store: str | os.PathLike[str] | None) -> State:
    if store is None:
        raise InputError("A problem has no surrogates without the store= that holds its runs.")
    (contents, status), identities = read_store(store), target.identities()
    for name in target.learned:
        if contents.identities.get(name) != identities[name]:
            raise InputError(f"The store {store} has no runs of {name!r} as this problem has it.")
    snapshot = read_json(Snapshot, Path(store).expanduser() / SNAPSHOT)
    on_error, tolerance = snapshot.on_error if snapshot else "unknown", status.tolerance
    state = new_state(
        target, contents.seed, tolerance if tolerance > 0 else 0.05, on_error, None, True, True
    )
    for run in [*contents.earlier, *contents.runs.values()]:
        if contents.identities.get(run.simulator) == identities.get(run.simulator):
            state.log.add(run)
    return state
