"""Learning criteria that several methods share: Sobol' indices and DBSCAN clusters."""

from collections.abc import Callable

import numpy as np
from scipy import spatial
from sklearn.cluster import DBSCAN

from alsys_dask._typing import Array
from alsys_dask.learning.model import Prediction, SystemModel
from alsys_dask.problem.inputs import Points
from alsys_dask.problem.systems import System


def draw_responses(
    prediction: Prediction, count: int, rng: np.random.Generator, widen: float = 1.0
) -> dict[str, Array]:
    """Draw each response independently, shape (count, n), with the same noise at every point."""
    draws = {}
    for name, (mean, deviation) in prediction.items():
        half = rng.standard_normal((count // 2, 1))
        draws[name] = mean + widen * deviation * np.vstack([half, -half]) / np.sqrt(
            np.mean(half**2)
        )
    return draws


def total_effects(
    model: SystemModel,
    system: System,
    points: Points,
    prediction: Prediction,
    quantity: Callable[[Array], Array],
    rng: np.random.Generator,
    count: int,
    widen: float = 1.0,
) -> dict[str, Array]:
    """Return each response's total Sobol' effect on a quantity, at each point; shapes (n,).

    The effect is the total index times the variance (Jansen 1999). Drawing responses rather than
    limit states is right where limit states share an output or appear twice in the system.

    `quantity` maps the system's band, shape (3, count, n), to values of shape (count, n).
    """
    first = draw_responses(prediction, count, rng, widen)
    second = draw_responses(prediction, count, rng, widen)

    def realise(name: str, draws: dict[str, Array]) -> Array:
        return model.realise(name, points, {r: draws[r] for r in model.depends_on([name])})

    limit_states = {name: realise(name, first) for name in system.names}
    branches = {branch: branch.value(limit_states) for branch in system.branches()}
    # The least branch and the runner-up give the series of the others without a pass over all.
    stacked = np.broadcast_arrays(*branches.values(), np.array(np.inf))
    least, runner_up = stacked[-1], stacked[-1]
    for value in stacked[:-1]:
        least, runner_up = np.minimum(least, value), np.minimum(runner_up, np.maximum(least, value))
    reference = quantity(least)
    effects = {}
    for response in model.depends_on(system.names):
        redrawn = {**first, response: second[response]}
        users = [name for name in system.names if response in model.depends_on([name])]
        changed = {**limit_states, **{name: realise(name, redrawn) for name in users}}
        touched = [branch for branch in branches if set(users) & set(branch.names)]
        if len(touched) == 1:
            others = np.where(branches[touched[0]] == least, runner_up, least)
            value = np.minimum(others, touched[0].value(changed))
        else:
            value = system.value(changed)
        effects[response] = 0.5 * np.mean((quantity(value) - reference) ** 2, axis=0)
    return effects


def clusters(points: Array) -> Array:
    """Label points, shape (n, d), by DBSCAN cluster; -1 is noise.

    The radius follows the points' own spacing, so it needs no tuning by problem or dimension.
    """
    neighbours = 4
    if len(points) <= 2 * neighbours:
        return np.zeros(len(points), dtype=int)
    distances = spatial.distance.squareform(spatial.distance.pdist(points))
    spacing = np.partition(distances, neighbours, axis=1)[:, neighbours]
    radius = max(float(np.quantile(spacing, 0.95)), 0.5)
    return DBSCAN(eps=radius, min_samples=neighbours, metric="precomputed").fit_predict(distances)
