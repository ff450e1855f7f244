"""Weighted samples, and probabilities estimated from them."""

from dataclasses import dataclass

import numpy as np

from alsys_dask._typing import Array


@dataclass(frozen=True)
class Population:
    """Points whose weights estimate the standard normal measure of any set.

    Attributes
    ----------
    points : ndarray of shape (n, d)
    weights : ndarray of shape (n,)
    families : ndarray of shape (n,), optional
        For Markov chain samples, the independent draw that each point descends from.
    """

    points: Array
    weights: Array
    families: Array | None = None

    def estimate(self, inside: Array) -> tuple[float, float]:
        """Return the probability of a set, and the variance of that estimate.

        Summing by family before squaring counts the correlation within chains, between chains
        with a common ancestor, and between levels (Chan and Lai 2013).
        """
        terms = self.weights * inside
        if self.families is not None:
            terms = np.bincount(self.families, terms)
        return float(terms.sum()), float(len(terms) * terms.var())

    def resample(self, mass: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw `count` times in proportion to weight times `mass`, systematically.

        Returns the distinct rows drawn, and the part of the total that each stands for.
        """
        cumulative = np.cumsum(self.weights * mass)
        if not len(cumulative) or cumulative[-1] <= 0:
            return np.empty(0, int), np.empty(0)
        step = cumulative[-1] / count
        drawn = np.searchsorted(cumulative, (np.arange(count) + rng.uniform(1e-9, 1)) * step)
        rows, repeats = np.unique(np.minimum(drawn, len(cumulative) - 1), return_counts=True)
        return rows, repeats * step
