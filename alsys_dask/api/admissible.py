"""The designs that meet every constraint (Perrin 2016)."""

import os
from typing import Any

from alsys_dask.api.place import Place
from alsys_dask.api.settings import new_loop
from alsys_dask.goals.domain import CANDIDATES, Admissible, Domain
from alsys_dask.methods.nested import Nested
from alsys_dask.problem.checks import positive, whole
from alsys_dask.problem.problem import Problem


def admissible_domain(
    problem: Problem,
    *,
    max_cost: float,
    seed: int | None = None,
    client: Any = None,
    batch: int | None = None,
    store: str | os.PathLike[str] | None = None,
    criterion: str = "sigma/cost",
    tolerance: float = 0.02,
    surrogate: Any = None,
    synchronous: bool = False,
    data: Any = None,
    on_error: str = "unknown",
    progress: bool | None = None,
    candidates: int = CANDIDATES,
) -> Domain:
    """Find where no limit state fails, running dear checks only where cheap ones pass.

    Parameters
    ----------
    problem : Problem
        Its limit states are the constraints, in series, and its inputs span the designs.
    max_cost : float
        The most that all calls may cost, in the unit of the problem's `costs`.
    criterion : {"sigma/cost", "sigma"}
        Whether the choice of a run weighs its expected cost.
    tolerance : float
        Stop once the designs in doubt are under this fraction of those admitted.
    candidates : int
        The designs that are sampled at each step. A domain should hold a hundred of them or more.

    The other arguments are as for `run`.

    Returns
    -------
    Domain
        With `probability(points)`, `calls`, `cost` and `reason`.
    """
    goal = Admissible(positive(max_cost, "max_cost"), whole(candidates, "candidates", least=1000))
    loop = new_loop(
        problem, goal, Nested(criterion), surrogate, tolerance, None, seed, data, on_error
    )
    return Place(client, batch, synchronous, store, progress, seed is None).drive(loop)
