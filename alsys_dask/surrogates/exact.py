"""Recognising a response that is a polynomial to rounding error.

Linear-elastic models and fitted response surfaces often are. A residual that drops to 1e-10 with
a point to spare is no accident.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from alsys_dask._typing import Array
from alsys_dask.surrogates.trends import Basis, polynomials, size

_RESIDUAL = 1e-10
_MAX_DEGREE = 4
_MAX_DICTIONARY = 350
_MAX_SPARSE_TERMS = 40


@dataclass(frozen=True)
class Polynomial:
    """A polynomial, with the methods of a process that is sure of it."""

    basis: Basis
    coefficients: Array

    def mean(self, points: Array) -> Array:
        """Return the values at points of shape (m, d), shape (m,)."""
        blocks = range(0, len(points), 2048)
        values = [self.basis(points[i : i + 2048]) @ self.coefficients for i in blocks]
        return np.concatenate(values) if values else np.empty(0)

    def predict(self, points: Array) -> tuple[Array, Array]:
        """Return the values, and a standard deviation at the level of the residual."""
        return self.mean(points), np.full(len(points), 10 * _RESIDUAL)

    def covariance(self, points: Array) -> Array:
        """Return the covariance of independent rounding errors, shape (m, m)."""
        return (10 * _RESIDUAL) ** 2 * np.eye(len(points))


def exact_polynomial(points: Array, values: Array) -> Polynomial | None:
    """Return a polynomial through all the values, of unit scale, with a point to spare."""
    for basis in _bases(points, values):
        if basis is None or len(basis) >= len(points):
            continue
        columns = basis(points)
        span, triangle = np.linalg.qr(columns)
        residual = values - span @ (span.T @ values)
        diagonal = np.abs(triangle.diagonal())
        if np.abs(residual).max() > _RESIDUAL or diagonal.min() < 1e-7 * diagonal.max():
            continue
        # A point that the others do not predict has a term to itself, and confirms nothing.
        if np.einsum("ij,ij->i", span, span).max() < 1 - 1e-10:
            return Polynomial(basis, np.linalg.solve(triangle, span.T @ values))
    return None


def _bases(points: Array, values: Array) -> Iterator[Basis | None]:
    n, d = points.shape
    yield polynomials(d, 1)
    for degree in range(2, _MAX_DEGREE + 1):
        yield polynomials(d, degree, interactions=False)
        if size(d, degree) < n:
            yield polynomials(d, degree)
        elif size(d, degree) <= _MAX_DICTIONARY:
            for first in (1, d + 1):
                yield _pursue(polynomials(d, degree), first, points, values)


def _pursue(dictionary: Basis, first: int, points: Array, values: Array) -> Basis | None:
    """After the `first` terms, keep taking the one that leaves the least residual."""
    columns = dictionary(points).copy()
    columns /= np.maximum(np.linalg.norm(columns, axis=0), 1e-12)
    residual = values.copy()
    chosen: list[int] = []
    while len(chosen) < min(len(points) - 1, _MAX_SPARSE_TERMS):
        norms = np.einsum("ij,ij->j", columns, columns)
        gains = np.where(norms > 1e-14, (residual @ columns) ** 2 / np.maximum(norms, 1e-14), 0)
        term = len(chosen) if len(chosen) < first else int(gains.argmax())
        if norms[term] <= 1e-14:
            return None
        chosen.append(term)
        direction = columns[:, term] / np.sqrt(norms[term])
        before = np.abs(residual).max()
        residual -= direction * (direction @ residual)
        columns -= np.outer(direction, direction @ columns)
        if np.abs(residual).max() <= _RESIDUAL:
            # A greedy search can also slide this low. Only a cliff shows the true terms.
            cliff = np.log10(before / _RESIDUAL) * (len(points) - len(chosen))
            return dictionary[chosen] if cliff > 6 else None
    return None
