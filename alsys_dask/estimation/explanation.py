"""Which limit states, regions and inputs the failures come from."""

import numpy as np
from scipy import optimize

from alsys_dask._typing import Array
from alsys_dask.estimation.assessment import Assessor
from alsys_dask.metamodel.model import CENTRAL, SystemModel
from alsys_dask.problem.systems import System, series
from alsys_dask.results import DesignPoint, Explanation, Probability
from alsys_dask.sampling.chunks import one_thread
from alsys_dask.sampling.importance import partition

_OWN_ERROR = 0.015
_LEAST_SHARE = 0.002


def explain(assessor: Assessor) -> dict[str, Explanation]:
    """Explain each event from the surrogates."""
    if not assessor.fitter.log.can_model:
        return {}
    with one_thread():
        own = {}
        for name in assessor.fitter.model.formulas:
            (estimate,) = assessor.assess(systems=(series(name),)).precise(_OWN_ERROR)
            own[name] = Probability(estimate.pf, estimate.interval, estimate.sampling_error)
        return {
            name: _explain(assessor, s, own, 60_000)
            for name, s in assessor.fitter.model.events.items()
        }


def sketch(assessor: Assessor) -> dict[str, Explanation]:
    """Explain each event roughly, and without the limit states' own probabilities."""
    if not assessor.fitter.log.can_model:
        return {}
    with one_thread():
        return {
            name: _explain(assessor, s, {}, 4000)
            for name, s in assessor.fitter.model.events.items()
        }


def _central_values(model: SystemModel, system: System, u: Array) -> dict[str, Array]:
    points = model.points(u)
    prediction = model.predict(points, system.names, means_only=True)
    return {name: model.band(name, points, prediction, 0)[CENTRAL] for name in system.names}


def _explain(
    assessor: Assessor, system: System, own: dict[str, Probability], size: int
) -> Explanation:
    model, rng = assessor.fitter.model, assessor.fitter.log.rng("explain")
    own = {name: own[name] for name in system.names if name in own}
    population = assessor.assess().proposal.draw(size, rng)
    values = _central_values(model, system, population.points)
    fails = system.value(values) <= 0
    pf = population.estimate(fails)[0]
    if pf == 0:
        return Explanation(own, dict.fromkeys(values, 0.0), (), {})
    shares = {name: population.estimate(fails & (values[name] <= 0))[0] / pf for name in values}
    rows, masses = population.resample(fails, size // 10, rng)
    u, masses = population.points[rows], masses / masses.sum()
    safe = population.estimate(~fails)[0] if pf > 0.5 else 1 - pf
    return Explanation(
        own, shares, _design_points(model, system, u, masses, rng),
        _importance(model, system, u, masses / safe, rng) if safe > 0 else {},
    )  # fmt: skip


def _importance(
    model: SystemModel, system: System, u: Array, masses: Array, rng: np.random.Generator
) -> dict[str, float]:
    """Total indices, ``P(safe once input i is drawn again | failure) / (1 - Pf)``.

    A correlated input is drawn given all the others.
    """
    space = model.space
    inverse = np.linalg.inv(space.factor(list(range(space.dimension))))
    importance = {}
    for i, name in enumerate(space.names):
        # Along this direction in u, the score of input i moves and no other does.
        direction = inverse[:, i] / np.linalg.norm(inverse[:, i])
        redrawn = u + np.outer(rng.standard_normal(len(u)) - u @ direction, direction)
        saved = model.level(system, redrawn, 0, CENTRAL) > 0
        importance[name] = min(float(masses @ saved), 1.0)
    return importance


def _design_points(
    model: SystemModel, system: System, u: Array, masses: Array, rng: np.random.Generator
) -> tuple[DesignPoint, ...]:
    """Descend from each group of failures to its most likely point, and merge those that meet."""
    values = _central_values(model, system, u)
    branches = system.branches()
    deepest = np.argmin([branch.value(values) for branch in branches], axis=0)
    found: list[tuple[Array, float]] = []
    for i, branch in enumerate(branches):
        points, weights = u[deepest == i], masses[deepest == i]
        if weights.sum() < _LEAST_SHARE:
            continue
        groups = int(np.clip(len(points) // 10, 1, 24 if u.shape[1] <= 3 else 6))
        labels = partition(points, groups)
        for label in np.unique(labels):
            group = points[labels == label]
            point = _descend(model, branch, group[np.linalg.norm(group, axis=1).argmin()])
            share = float(weights[labels == label].sum())
            for j, (other, other_share) in enumerate(found):
                if np.linalg.norm(point - other) < 0.3:
                    found[j] = min(point, other, key=np.linalg.norm), share + other_share
                    break
            else:
                found.append((point, share))
    result = []
    for point, share in sorted(found, key=lambda pair: -pair[1]):
        if share >= _LEAST_SHARE:
            located = model.points(point[None])
            physical = {n: float(located.column(c)[0]) for c, n in enumerate(model.space.names)}
            at_point = _central_values(model, system, point[None])
            failing = tuple(name for name, value in at_point.items() if value[0] <= 1e-3)
            result.append(DesignPoint(physical, float(np.linalg.norm(point)), share, failing))
    return tuple(result)


def _descend(model: SystemModel, branch: System, start: Array) -> Array:
    """Minimise the distance to the median while the limit states that the failure needs fail."""
    values = _central_values(model, branch, start[None])
    # Each is a smooth constraint of its own, where their combination would have corners.
    needed = [name for name in branch.names if values[name][0] <= 0]
    for name in sorted(needed, key=lambda name: -values[name][0]):
        without = {g: np.array([-1.0 if g in needed and g != name else 1.0]) for g in branch.names}
        if branch.value(without)[0] <= 0:
            needed.remove(name)

    def margins(u: Array) -> Array:
        at_u = _central_values(model, branch, np.atleast_2d(u))
        return -np.array([at_u[name] for name in needed])

    def slopes(u: Array) -> Array:
        steps = 1e-3 * np.eye(len(u))
        return (margins(u + steps) - margins(u - steps)) / 2e-3

    found = optimize.minimize(
        lambda u: (0.5 * u @ u, u),
        start,
        jac=True,
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda u: margins(u)[:, 0], "jac": slopes},
        bounds=optimize.Bounds(np.full(len(start), -9), np.full(len(start), 9)),
        options={"maxiter": 60, "ftol": 1e-7},
    ).x
    better = margins(found).min() > -1e-4 and found @ found <= start @ start
    return found if better else start
