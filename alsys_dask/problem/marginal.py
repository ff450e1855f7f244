"""The map between one input and its standard normal score."""

from typing import Any

import numpy as np
from scipy import special

from alsys_dask._typing import Array
from alsys_dask.problem.quantiles import quantiles_at

_REACH = 9.0
_SCORES = np.linspace(-_REACH, _REACH, 4097)


class Marginal:
    """A monotone map ``x = F^-1(Phi(z))`` that is fast for any distribution.

    Normal and lognormal inputs use closed forms. The others are tabulated once, because SciPy
    inverts many distributions by root finding; the table errs by about 1e-6 standard deviations.

    Attributes
    ----------
    median, spread : float
        The centre, and a sixth of the range between the scores -3 and 3.
    bounded : bool
        Whether the input has both a least and a greatest value.
    """

    def __init__(self, distribution: Any) -> None:
        self.family = distribution.dist.name
        self.low, self.high = map(float, distribution.support())
        self.bounded = bool(np.isfinite(self.low) and np.isfinite(self.high))
        self.median = float(distribution.ppf(0.5))
        if self.family == "norm":
            self._slope = float(distribution.std())
        elif self.family == "lognorm":
            ratio = (distribution.isf(special.ndtr(-1)) - self.low) / (self.median - self.low)
            self._slope = float(np.log(ratio))
        else:
            self._table = quantiles_at(distribution, _SCORES)
        self.spread = float(np.ptp(self.physical(np.array([-3.0, 3.0])))) / 6

    def physical(self, scores: Array) -> Array:
        """Return the input's values at standard normal scores, of any shape."""
        if self.family == "norm":
            return self.median + self._slope * scores
        if self.family == "lognorm":
            return self.low + (self.median - self.low) * np.exp(self._slope * scores)
        last = len(_SCORES) - 1
        position = np.clip((scores + _REACH) * (last / (2 * _REACH)), 0, last - 1e-9)
        index = position.astype(np.intp)
        left = self._table[index]
        return left + (position - index) * (self._table[index + 1] - left)

    def score(self, values: Array) -> Array:
        """Return the standard normal scores of values; not finite outside the input's range."""
        if self.family == "norm":
            return (values - self.median) / self._slope
        if self.family == "lognorm":
            with np.errstate(divide="ignore", invalid="ignore"):
                return np.log((values - self.low) / (self.median - self.low)) / self._slope
        return np.interp(values, self._table, _SCORES, left=-np.inf, right=np.inf)
