"""Distances and clusters among points."""

import numpy as np
from scipy import spatial
from sklearn.cluster import DBSCAN

from alsys_dask._typing import Array


def distance_to(points: Array, others: Array) -> Array:
    """Return each point's distance to the nearest of the others, shape (n,)."""
    return spatial.distance.cdist(points, others).min(axis=1, initial=np.inf)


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
