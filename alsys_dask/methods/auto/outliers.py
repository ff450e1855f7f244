"""Runs that came out nearer failure than the others suggest, and may lie on an island's shore.

A stationary surrogate that is accurate along the known boundary explains such a run away, and
stays sure of the space beside it.
"""

import numpy as np
from scipy import spatial

from alsys_dask import tuning
from alsys_dask._typing import Array
from alsys_dask.learning.state import State
from alsys_dask.metamodel.model import CENTRAL, SystemModel

_MOST_SUSPECTS, _DRAWS = 6, 200


def beside_outliers(state: State, simulator: str, rng: np.random.Generator) -> tuple[Array, Array]:
    """Find safe points near a simulator's outlying runs that a larger residual would make fail.

    Returns
    -------
    u : ndarray of shape (n, d)
        The points, in standard normal space.
    sizes : ndarray of shape (n,)
        For each, the standardised leave-one-out residual of its run.
    """
    model, space, columns = state.model, state.space, state.sources[simulator].columns
    runs = space.lift(state.log.design(simulator).scores, columns)
    to_u = space.axes(space.with_causes(columns))
    found, found_sizes = [np.empty((0, space.dimension))], [np.empty(0)]
    for name, response in model.responses.items():
        if response.simulator != simulator or not (held_out := response.leave_one_out()):
            continue
        places, errors, stds = held_out
        sizes = np.abs(errors) / np.maximum(stds, 1e-100)
        rows = np.flatnonzero(sizes > tuning.OUTLYING)
        if not len(rows):
            continue
        rows = np.repeat(rows[np.argsort(-np.abs(errors[rows]))[:_MOST_SUSPECTS]], _DRAWS)
        # The surrogate's points are merged and in its own coordinates: find their runs.
        tree = spatial.KDTree(response.coordinates.of(model.points(runs)))
        steps = rng.standard_normal((len(rows), len(to_u)))
        steps *= (rng.uniform(*tuning.NEARBY, len(rows)) / np.linalg.norm(steps, axis=1))[:, None]
        u = runs[tree.query(places[rows])[1]] + steps @ to_u
        turns = _turn_to_failure(model, u, name, tuning.DEEPER * errors[rows])
        found.append(u[turns])
        found_sizes.append(sizes[rows[turns]])
    return np.vstack(found), np.concatenate(found_sizes)


def _turn_to_failure(model: SystemModel, u: Array, response: str, shifts: Array) -> Array:
    """Where some event is safe, but fails once one latent response is shifted; shape (n,)."""
    points = model.points(u)
    plain = model.predict(points, means_only=True)
    shifted = plain | {response: (plain[response][0] + shifts, plain[response][1])}
    before, after = (model.bands(points, prediction, 0) for prediction in (plain, shifted))
    turns = [
        (system.value(before)[CENTRAL] > 0) & (system.value(after)[CENTRAL] <= 0)
        for system in model.events.values()
    ]
    return np.asarray(np.any(turns, axis=0))
