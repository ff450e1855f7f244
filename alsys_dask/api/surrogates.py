"""The surrogates of a study that has ended, from its result or its store."""

import os

from alsys_dask.api.loading import load
from alsys_dask.learning.state import refuse_random
from alsys_dask.problem.checks import InputError, require_known
from alsys_dask.problem.problem import Problem
from alsys_dask.results import Result


def with_surrogates(
    result: Result | Problem, store: str | os.PathLike[str] | None, event: str | None, what: str
) -> tuple[Result, str]:
    """Return the result and the event of which `what` is asked, at no further simulation."""
    if not isinstance(result, Result | Problem):
        raise TypeError(f"result must be an al.Result or a problem, not {type(result).__name__}.")
    if isinstance(result, Problem):
        if store is None:
            raise InputError("A problem has no surrogates without the store= that holds its runs.")
        result = load(store, result)
    state = result._surrogates()
    event = next(iter(state.target.events)) if event is None else event
    require_known(event, state.target.asked, "event")
    refuse_random(state.log.random, what)
    return result, event
