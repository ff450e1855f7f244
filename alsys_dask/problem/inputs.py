"""The joint distribution of the inputs, and the three spaces in which points are held.

``u``: independent standard normals, where sampling happens. ``z``: each input's own normal score,
correlated, so that a simulator keeps its few inputs. ``x``: physical units.
"""

import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from alsys_dask._typing import Array
from alsys_dask.problem import limits
from alsys_dask.problem.checks import InputError, finite, named
from alsys_dask.problem.correlation import copula_matrix
from alsys_dask.problem.distributions import frozen
from alsys_dask.problem.marginal import Marginal


class InputSpace:
    """Random inputs, in the order of their columns, and constants."""

    def __init__(
        self, inputs: Mapping[str, Any], correlation: Mapping[tuple[str, str], float], kind: str
    ) -> None:
        limits.at_most(len(named(inputs, "inputs")), limits.INPUTS, "inputs")
        self.constants: dict[str, float] = {}
        distributions = {}
        for name, value in inputs.items():
            if isinstance(value, numbers.Real):
                number = finite(value, f"Input {name!r}")
                # Counts stay integers, for loops and for a deck's integer fields.
                is_count = isinstance(value, numbers.Integral)
                self.constants[name] = int(number) if is_count else number
            else:
                distributions[name] = frozen(value, f"Input {name!r}")
        if not distributions:
            raise InputError("inputs: at least one input must be random.")
        self.names = tuple(distributions)
        self.dimension = len(self.names)
        self.marginals = [Marginal(value) for value in distributions.values()]
        self.copula = copula_matrix(distributions, correlation, kind)
        self.correlation, self.correlation_kind = dict(correlation), kind
        self._factor = np.linalg.cholesky(self.copula) if correlation else None

    def columns(self, names: Iterable[str]) -> list[int]:
        """Return the columns of those of `names` that are random."""
        return [self.names.index(name) for name in names if name in self.names]

    def scores(self, u: Array) -> Array:
        """Map u to z, shape (n, d)."""
        return u if self._factor is None else u @ self._factor.T

    def factor(self, columns: list[int]) -> Array:
        """Return the Cholesky factor that correlates the given inputs alone, shape (k, k)."""
        return np.linalg.cholesky(self.copula[np.ix_(columns, columns)])

    def lift(self, z: Array, columns: list[int]) -> Array:
        """Return the likeliest u, shape (n, d), at which `columns` have the scores z, (n, k)."""
        whole = np.eye(self.dimension) if self._factor is None else self._factor
        return z @ np.linalg.solve(self.copula[np.ix_(columns, columns)], whole[columns])

    def axes(self, columns: list[int]) -> Array:
        """Return orthonormal directions in u that span the given inputs, shape (k, d)."""
        return self.lift(self.factor(columns).T, columns)

    def physical(self, z: Array, columns: list[int]) -> Array:
        """Map the scores of `columns` to physical units, shape (n, k)."""
        return np.column_stack([self.marginals[c].physical(z[:, i]) for i, c in enumerate(columns)])

    def to_scores(self, x: Array, columns: list[int]) -> Array:
        """Map the physical values of `columns` to scores, shape (n, k)."""
        return np.column_stack([self.marginals[c].score(x[:, i]) for i, c in enumerate(columns)])


class Points:
    """Points whose physical values are computed once, and only for the inputs that are read."""

    def __init__(self, space: InputSpace, u: Array) -> None:
        self.space = space
        self.z = space.scores(u)
        self._physical: dict[int, Array] = {}

    @classmethod
    def at(cls, space: InputSpace, x: Array) -> "Points":
        """Return the points with these physical values, shape (n, d)."""
        points = cls(space, np.zeros_like(x))
        scores = space.to_scores(x, list(range(space.dimension)))
        points.z = np.clip(np.nan_to_num(scores, nan=-9.0), -9, 9)
        points._physical = dict(enumerate(x.T))
        return points

    def __len__(self) -> int:
        return len(self.z)

    def column(self, index: int) -> Array:
        """Return one random input in physical units, shape (n,)."""
        if index not in self._physical:
            self._physical[index] = self.space.marginals[index].physical(self.z[:, index])
        return self._physical[index]

    def __getitem__(self, name: str) -> Array | float:
        if name in self.space.constants:
            return self.space.constants[name]
        return self.column(self.space.names.index(name))
