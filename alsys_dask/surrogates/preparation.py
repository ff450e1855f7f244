"""Making data safe to factorise: one scale, and no point twice."""

import numpy as np
from scipy import sparse, spatial

from alsys_dask._typing import Array


def centre_and_scale(values: Array) -> tuple[Array, Array]:
    """Return the mean and a positive scale along the first axis, without overflow."""
    size = np.abs(values).max(axis=0)
    size = np.where(size > 0, size, 1.0)
    relative = values / size
    spread = relative.std(axis=0)
    return relative.mean(axis=0) * size, np.where(spread > 1e-14, spread, 1.0) * size


def coincident(points: Array, distance: float = 1e-7) -> Array:
    """Label points, shape (n, d), so that those within `distance` share a label, in order."""
    # Exact repeats are set aside first, since their pairs grow as the square of their number.
    first, twin = np.unique(points, axis=0, return_index=True, return_inverse=True)[1:]
    pairs = first[spatial.KDTree(points[first]).query_pairs(distance, output_type="ndarray")]
    if not len(pairs) and len(first) == len(points):
        return np.arange(len(points))
    pairs = np.vstack([pairs, np.column_stack([np.arange(len(points)), first[twin.ravel()]])])
    links = sparse.coo_matrix((np.ones(len(pairs)), pairs.T), shape=(len(points),) * 2)
    return sparse.csgraph.connected_components(links, directed=False)[1]


def merge(labels: Array, values: Array) -> tuple[Array, Array]:
    """Return the first row of each label, and the mean of the values that share it."""
    first = np.unique(labels, return_index=True)[1]
    # Averaging differences keeps equal values exactly equal.
    differences = values - values[first][labels]
    return first, values[first] + np.bincount(labels, differences) / np.bincount(labels)
