"""Reading the learner's arguments."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import clone

from alsys_dask.learning.auto import Auto
from alsys_dask.learning.method import Method
from alsys_dask.learning.parisi import Parisi
from alsys_dask.problem.checks import InputError, require_known
from alsys_dask.problem.problem import Problem

METHODS: dict[str, Callable[[], Method]] = {"auto": Auto, "parisi": Parisi}


def read_method(method: Any, problem: Problem) -> Method:
    """Return the method that a name or an object stands for."""
    if isinstance(method, str):
        require_known(method, METHODS, "method")
        method = METHODS[method]()
    if not isinstance(method, Method):
        raise TypeError(f"method must be one of {', '.join(METHODS)}, or a method object.")
    if len(problem.events) > 1 and not method.serves_events:
        raise InputError(f'method="{method.name}" serves one system; use "auto" for events.')
    return method


def read_surrogate(surrogate: Any, method: Method) -> Any:
    """Return the estimator to fit, or None for the default surrogate."""
    if surrogate is None or isinstance(surrogate, str):
        if surrogate is not None:
            require_known(surrogate, ("kriging", "pck"), "surrogate")
        return method.estimator(surrogate)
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
