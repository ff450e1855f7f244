"""Polynomial bases: products of Hermite polynomials, orthonormal for standard normal inputs."""

import functools
import itertools
import math

import numpy as np
from scipy import linalg

from alsys_dask._typing import Array


class Basis:
    """Polynomials given by their degree in each input; `degrees` has shape (p, d)."""

    def __init__(self, degrees: Array) -> None:
        self.degrees = degrees
        self._highest = int(degrees.max(initial=0))
        # Each term as rows of the table of one-input polynomials; row 0 is the constant.
        width = max(int(np.count_nonzero(degrees, axis=1).max(initial=0)), 1)
        inputs = np.argsort(degrees == 0, axis=1, kind="stable")[:, :width]
        self._rows = np.take_along_axis(degrees, inputs, axis=1) * degrees.shape[1] + inputs

    def __len__(self) -> int:
        return len(self.degrees)

    def __getitem__(self, terms: Array | list[int] | slice) -> "Basis":
        return Basis(self.degrees[terms])

    def __call__(self, points: Array) -> Array:
        """Return each term at points of shape (n, d), shape (n, p)."""
        if self._highest == 0:
            return np.ones((len(points), len(self)))
        table = np.empty((self._highest + 1, points.shape[1], len(points)))
        table[0], table[1] = 1, points.T
        for k in range(2, self._highest + 1):
            table[k] = (table[1] * table[k - 1] - math.sqrt(k - 1) * table[k - 2]) / math.sqrt(k)
        flat = table.reshape(len(table) * points.shape[1], len(points))
        values = flat[self._rows[:, 0]]
        for rows in self._rows.T[1:]:
            values *= flat[rows]
        return values.T

    def independent(self, points: Array) -> "Basis":
        """Drop the terms that earlier terms already span at these points."""
        values = self(points)
        spanned = np.empty((len(points), 0))
        kept = []
        for term, column in enumerate(values.T):
            rest = column - spanned @ (spanned.T @ column)
            if linalg.norm(rest) > 1e-6 * max(linalg.norm(column), 1):
                spanned = np.column_stack([spanned, rest / linalg.norm(rest)])
                kept.append(term)
        return self[kept]


def size(dimension: int, degree: int) -> int:
    """Return the number of terms up to a total degree."""
    return math.comb(dimension + degree, degree)


@functools.lru_cache(maxsize=256)
def polynomials(dimension: int, degree: int, interactions: bool = True) -> Basis:
    """Return all terms up to a total degree, lowest first; optionally of one input each."""
    terms: list[tuple[int, ...]] = [()]
    for total in range(1, degree + 1):
        if interactions:
            terms += itertools.combinations_with_replacement(range(dimension), total)
        else:
            terms += [(i,) * total for i in range(dimension)]
    return Basis(np.array([np.bincount(np.array(t, int), minlength=dimension) for t in terms]))
