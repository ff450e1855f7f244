"""Importance sampling of a true model, with nothing of the product in it."""

import numpy as np
from scipy import special

_DEFENSIVE_SHARE, _DEFENSIVE_STD = 0.1, 1.4


def draw(centres, size, rng):
    """Return points (size, d) from unit normals at the centres, and their weights.

    A tenth of each normal is wider, which keeps the weights' variance finite.
    """
    count, d = centres.shape
    stds = np.where(rng.uniform(size=size) < _DEFENSIVE_SHARE, _DEFENSIVE_STD, 1.0)
    u = centres[rng.integers(count, size=size)] + stds[:, None] * rng.standard_normal((size, d))
    norms = np.sum(u**2, axis=1)
    squares = norms[:, None] - 2 * u @ centres.T + np.sum(centres**2, axis=1)
    narrow = np.log1p(-_DEFENSIVE_SHARE) - squares / 2
    wide = np.log(_DEFENSIVE_SHARE / _DEFENSIVE_STD**d) - squares / (2 * _DEFENSIVE_STD**2)
    log_density = special.logsumexp(np.logaddexp(narrow, wide), axis=1) - np.log(count)
    return u, np.exp(-norms / 2 - log_density) / size


def exceeded_with(function, probability, directions, rng, size=20_000):
    """Return the level that a function exceeds with this probability, and centres of that event.

    The centres start along the `directions`, shape (k, d), and follow the cross-entropy method.
    """
    centres = -special.ndtri(probability) * np.array(directions)
    for _ in range(4):
        u, weights = draw(centres, size, rng)
        values = function(u)
        order = np.argsort(-values)
        tail = order[: np.searchsorted(np.cumsum(weights[order]), probability) + 1]
        distances = np.sum(centres**2, axis=1) - 2 * u[tail] @ centres.T
        for place in range(len(centres)):
            own = tail[distances.argmin(axis=1) == place]
            if len(own) >= 50:
                centres[place] = np.average(u[own], axis=0, weights=weights[own])
    return float(values[tail[-1]]), centres


def probability_of(fails, centres, rng, cov):
    """Return the probability of an event, to about this coefficient of variation, and that."""
    means = []
    while len(means) < 200:
        u, weights = draw(centres, 20_000, rng)
        means.append(weights @ fails(u))
        reached = np.std(means) / np.mean(means) / np.sqrt(len(means))
        if len(means) >= 12 and reached < cov:
            break
    return float(np.mean(means)), float(reached)
