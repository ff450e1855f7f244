"""The Gaussian copula's correlation matrix (Nataf model; Liu and Der Kiureghian 1986)."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import optimize

from alsys_dask._typing import Array
from alsys_dask.problem.checks import InputError, finite, require_known
from alsys_dask.problem.marginal import Marginal

KINDS = ("pearson", "spearman", "copula")


def copula_matrix(
    distributions: Mapping[str, Any], correlation: Mapping[tuple[str, str], float], kind: str
) -> Array:
    """Return the correlation matrix of the inputs' normal scores, shape (d, d)."""
    require_known(kind, KINDS, "correlation_kind")
    if not isinstance(correlation, Mapping):
        raise TypeError("correlation must be a dict such as {('a', 'b'): 0.3}.")
    names = list(distributions)
    matrix = np.eye(len(names))
    given: dict[frozenset[str], float] = {}
    for pair, value in correlation.items():
        where = f"correlation of {pair!r}"
        if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
            raise InputError(f"{where}: each key must be a pair of two different random inputs.")
        for name in pair:
            require_known(name, names, f"{where}, which must name random inputs")
        if abs(finite(value, where)) >= 1:
            raise InputError(
                f"{where} must lie strictly between -1 and 1, not {value}. "
                "If one input fixes the other, compute it from the other instead."
            )
        if given.setdefault(frozenset(pair), value) != value:
            raise InputError(f"{where} is given twice, with different values.")
        if kind == "spearman":
            value = 2 * math.sin(math.pi * value / 6)
        elif kind == "pearson" and value != 0:
            value = _from_pearson(distributions[pair[0]], distributions[pair[1]], value, where)
        i, j = names.index(pair[0]), names.index(pair[1])
        matrix[i, j] = matrix[j, i] = value
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    if eigenvalues[0] < 1e-10:
        involved = [n for n, v in zip(names, eigenvectors[:, 0], strict=True) if abs(v) > 1e-6]
        raise InputError(
            f"The correlations of {', '.join(involved)} contradict one another: "
            "their matrix is not positive definite."
        )
    return matrix


def _from_pearson(first: Any, second: Any, target: float, where: str) -> float:
    """Solve for the copula's coefficient, with Gauss-Hermite quadrature for Pearson's."""
    if not np.isfinite([first.var(), second.var()]).all():
        raise InputError(f"{where}: an input has no variance; use correlation_kind='spearman'.")
    nodes, weights = np.polynomial.hermite_e.hermegauss(64)
    weights = weights / weights.sum()

    def standardised(marginal: Marginal, scores: Array) -> Array:
        values = marginal.physical(nodes)
        mean = weights @ values
        return (marginal.physical(scores) - mean) / np.sqrt(weights @ (values - mean) ** 2)

    left, right = weights * standardised(Marginal(first), nodes), Marginal(second)

    def pearson(rho: float) -> float:
        scores = rho * nodes[:, None] + math.sqrt(1 - rho**2) * nodes
        return float(left @ standardised(right, scores) @ weights)

    least, most = pearson(-1), pearson(1)
    if not least < target < most:
        raise InputError(
            f"{where}: these distributions cannot have a Pearson correlation of {target}; "
            f"the reachable range is from {least:.3g} to {most:.3g}."
        )
    return optimize.brentq(lambda rho: pearson(rho) - target, -1, 1, xtol=1e-12)
