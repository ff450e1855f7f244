"""Bounds on the failure probability (Perrin 2021)."""

import contextlib
import os
from typing import Any

from alsys_dask.api.place import Place
from alsys_dask.api.settings import new_loop
from alsys_dask.backends.connection import current_client, open_pool
from alsys_dask.estimation.bound import bound, check_risks
from alsys_dask.goals.certificate import Certify
from alsys_dask.problem.checks import InputError, require_known, whole
from alsys_dask.problem.problem import Problem
from alsys_dask.results import Bound, Certificate, Result


def upper_bound(
    result: Result,
    *,
    alpha: float = 0.1,
    beta: float = 0.1,
    walks: int = 2000,
    repetitions: int | None = None,
    client: Any = None,
    seed: int | None = None,
    event: str | None = None,
) -> Bound:
    """Bound Pf from a study's surrogates, at no further simulation.

    Parameters
    ----------
    result : Result
        From `run` or a `Learner` in this process. For a stored study, run it again first.
    alpha, beta : float
        With confidence 1 - beta, the bound is above the (1 - alpha) quantile of Pf.
    walks : int
        Per repetition. One estimate has a coefficient of variation of sqrt(-ln(Pf) / walks).
    repetitions : int, optional
        By default the least that alpha and beta allow. More give a tighter bound.
    client : distributed.Client, optional
    seed : int, optional
        By default the study's. The estimates do not depend on the workers.
    event : str, optional
        By default the first.

    Returns
    -------
    Bound
        With `value`, `estimates` and `rank`.
    """
    if not isinstance(result, Result):
        raise TypeError(f"result must be an al.Result, not {type(result).__name__}.")
    state = result._state
    if state is None or not state.log.can_model:
        raise InputError(
            "This result has no surrogates. If it was loaded, call al.run on its store, which "
            "repeats no simulation; otherwise give it a larger budget and a method that learns."
        )
    event = next(iter(result.events)) if event is None else event
    require_known(event, result.events, "event")
    check_risks(alpha, beta)
    with contextlib.ExitStack() as stack:
        pool = open_pool(current_client(client), {}, None, stack)
        pool.settle()
        return bound(
            state.assessor, state.model.events[event], alpha=alpha, beta=beta, walks=walks,
            repetitions=repetitions, mapper=pool.map_chunks,
            seed=result.seed if seed is None else whole(seed, "seed", least=0),
        )  # fmt: skip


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
