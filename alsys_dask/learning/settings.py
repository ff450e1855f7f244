"""Reading the learner's arguments."""

import secrets
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import clone

from alsys_dask.learning.auto import Auto
from alsys_dask.learning.classic import AKMCS, AKSYS, EGRA
from alsys_dask.learning.crude import Crude, MonteCarlo, Subset
from alsys_dask.learning.method import Method
from alsys_dask.learning.moran import Moran
from alsys_dask.learning.parisi import Parisi
from alsys_dask.learning.state import State
from alsys_dask.problem.checks import InputError, positive, require_known, whole
from alsys_dask.problem.problem import Problem
from alsys_dask.surrogates.ensemble import Ensemble

METHODS: dict[str, Callable[[], Method | Crude]] = {
    "auto": Auto, "parisi": Parisi, "ak-mcs": AKMCS, "ak-sys": AKSYS, "egra": EGRA, "moran": Moran,
    "monte-carlo": MonteCarlo, "subset": Subset,
}  # fmt: skip


def read_method(method: Any) -> Method | Crude:
    """Return the method that a name or an object stands for."""
    if isinstance(method, str):
        require_known(method, METHODS, "method")
        return METHODS[method]()
    if not isinstance(method, Method | Crude):
        raise TypeError(f"method must be one of {', '.join(METHODS)}, or a method object.")
    return method


def read_tolerance(tolerance: Any) -> float:
    """Return a fraction between 0 and 1, or refuse it."""
    if positive(tolerance, "tolerance") >= 1:
        raise InputError(f"tolerance is a fraction below 1, such as 0.05, not {tolerance}.")
    return float(tolerance)


def new_state(
    problem: Problem, seed: int | None, tolerance: float, on_error: str, estimator: Any
) -> State:
    """Check a study's settings, and return it with no runs yet."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be an al.Problem, not {type(problem).__name__}.")
    tolerance = read_tolerance(tolerance)
    require_known(on_error, ("unknown", "failure", "raise"), "on_error")
    problem._try_formulas()
    seed = secrets.randbits(31) if seed is None else whole(seed, "seed", least=0)
    return State(problem, seed, tolerance, on_error, estimator)


def read_surrogate(surrogate: Any, method: Method) -> Any:
    """Return the estimator to fit, or None for the default surrogate."""
    if surrogate is None or isinstance(surrogate, str):
        if surrogate is not None:
            require_known(surrogate, ("kriging", "pck", "ensemble"), "surrogate")
        return Ensemble() if surrogate == "ensemble" else method.estimator(surrogate)
    # A trial on made-up data finds a wrong estimator before any simulation is paid for.
    points = np.random.default_rng(0).standard_normal((12, 2))
    try:
        trial = clone(surrogate, safe=False)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            trial.fit(points, np.sin(points).sum(axis=1))
    except (AttributeError, TypeError, InputError) as error:
        raise TypeError(f"surrogate cannot be fitted with fit(X, y): {error}") from error
    except ValueError:
        return surrogate  # It may be set up for the problem's own number of inputs.
    try:
        _, _ = trial.predict(points, return_std=True)
    except (AttributeError, TypeError, ValueError) as error:
        raise TypeError(f"surrogate needs predict(X, return_std=True): {error}") from error
    return surrogate


def default_budget(problem: Problem) -> int:
    """Return 500 calls for each simulator that is learned, and 50 for each of its random inputs."""
    return sum(500 + 50 * len(problem._sources[name].columns) for name in problem._learned)
