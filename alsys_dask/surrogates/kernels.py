"""Covariance kernels (Rasmussen and Williams 2006, section 4.2)."""

from dataclasses import dataclass

import numpy as np

from alsys_dask._typing import Array

KERNELS = ("gaussian", "matern52", "matern32")
# Each kernel is a function of this multiple of the squared scaled distance.
_MULTIPLE = {"gaussian": -0.5, "matern52": 5.0, "matern32": 3.0}


@dataclass(frozen=True, eq=False)
class Kernel:
    """An anisotropic correlation, plus an optional polynomial in the scaled dot product.

    With ``a = x / length_scales`` and ``b`` likewise, the kernel is
    ``R(|a - b|) + w0 + w1 (a . b) + w2 (a . b)^2 + w3 (a^2 . b^2)``. The polynomial part is a
    trend with Gaussian coefficients, which unlike an explicit trend may have more terms than
    there are points.
    """

    name: str
    length_scales: Array
    polynomial: tuple[float, ...] | None = None

    def __call__(self, first: Array, second: Array) -> Array:
        """Return the kernel between points of shapes (n, d) and (m, d), shape (n, m)."""
        a, b = first / self.length_scales, second / self.length_scales
        values = self._correlation(self._distances(a, b))
        if self.polynomial is not None:
            values += self._polynomial(a @ b.T)
            if self.polynomial[3]:
                values += (self.polynomial[3] * a**2) @ (b**2).T
        return values

    def diagonal(self, points: Array) -> Array | float:
        """Return the kernel between each point and itself, shape (n,)."""
        if self.polynomial is None:
            return 1.0
        squares = (points / self.length_scales) ** 2
        additive = self.polynomial[3] * np.einsum("ij,ij->i", squares, squares)
        return 1 + self._polynomial(np.einsum("ij->i", squares)) + additive

    def gradient(self, points: Array, weights: Array) -> Array:
        """Differentiate ``sum(weights * K)`` by the log length scales, then by log w1 to log w3.

        `weights` is symmetric, shape (n, n). The result has shape (d,), or (d + 3,).
        """
        a = points / self.length_scales
        distances = self._distances(a, a)
        if self.name == "gaussian":
            slope = np.exp(distances)
        else:
            r = np.sqrt(np.abs(distances))
            slope = np.exp(-r) * (3 if self.name == "matern32" else 5 / 3 * (1 + r))
        slope *= weights
        by_scale = 2 * slope.sum(axis=1) @ a**2
        by_weight = []
        if self.polynomial is not None:
            _, linear, quadratic, additive = self.polynomial
            dots = a @ a.T
            weighted = weights * dots
            slope += linear * weights + 2 * quadratic * weighted
            by_input = additive * np.einsum("ij,ij->j", a**2, weights @ a**2)
            by_scale -= 4 * by_input
            by_weight = [linear * weighted.sum(), quadratic * np.vdot(weighted, dots), by_input.sum()]
        return np.concatenate([by_scale - 2 * np.einsum("ij,ij->j", a, slope @ a), by_weight])

    def _distances(self, a: Array, b: Array) -> Array:
        """All squared distances, times the kernel's multiple, from one matrix product."""
        d = a.shape[1]
        left, right = np.empty((len(a), d + 2)), np.empty((d + 2, len(b)))
        left[:, :d], left[:, d], left[:, d + 1] = -2 * a, np.einsum("ij,ij->i", a, a), 1
        right[:d], right[d] = b.T, 1
        right[d + 1] = np.einsum("ij,ij->j", right[:d], right[:d])
        left *= _MULTIPLE[self.name]
        return left @ right

    def _correlation(self, distances: Array) -> Array:
        """Overwrite the distances where possible: this is the hot loop of every prediction."""
        if self.name == "gaussian":
            return np.exp(distances, out=distances)
        r = np.sqrt(np.abs(distances, out=distances))
        if self.name == "matern52":
            distances *= 1 / 3
            distances += r
            distances += 1
        else:
            np.add(r, 1, out=distances)
        distances *= np.exp(np.negative(r, out=r), out=r)
        return distances

    def _polynomial(self, dots: Array) -> Array:
        assert self.polynomial is not None
        constant, linear, quadratic, _ = self.polynomial
        values = quadratic * dots
        values += linear
        values *= dots
        if constant:
            values += constant
        return values
