"""How narrow an interval must be: within a share of Pf, or within some distance in beta."""

import math
from dataclasses import dataclass
from typing import Protocol

from scipy import special

from alsys_dask.results.values import Probability, percent, reliability_index

# The Pf at which a tolerance in beta is taken, before there is any estimate.
_TYPICAL_PF = 1e-3
# A beta below this counts as this, since no sample tells a Pf so near 1 from its neighbours.
_LEAST_BETA = -3.0


class _Stated(Protocol):
    @property
    def tolerance(self) -> float: ...
    @property
    def beta_tolerance(self) -> float | None: ...


@dataclass(frozen=True)
class Tolerance:
    """The interval may reach `size` each way: as a share of Pf, or `in_beta`."""

    size: float
    in_beta: bool = False

    @classmethod
    def of(cls, stated: _Stated) -> "Tolerance":
        """Return that of a result or a status."""
        if stated.beta_tolerance is None:
            return cls(stated.tolerance)
        return cls(stated.beta_tolerance, in_beta=True)

    @property
    def beta(self) -> float | None:
        """Its size, if it is in beta."""
        return self.size if self.in_beta else None

    def sides(self, pf: float) -> tuple[float, float]:
        """Return how far the interval may reach below and above `pf`, as shares of it."""
        if not self.in_beta:
            return self.size, self.size
        beta = max(reliability_index(pf if pf > 0 else _TYPICAL_PF), _LEAST_BETA)
        low, middle, high = special.log_ndtr([-beta - self.size, -beta, -beta + self.size])
        return -math.expm1(low - middle), math.expm1(high - middle)

    def share(self, pf: float = _TYPICAL_PF) -> float:
        """Return the lesser of its sides."""
        return min(self.sides(pf))

    def ends(self, pf: float) -> tuple[float, float]:
        """Return the widest interval about `pf` that meets it."""
        below, above = self.sides(pf)
        return pf * (1 - below), pf * (1 + above)

    def multiple(self, found: Probability) -> float:
        """Return how many times as far as allowed an interval reaches; at most 1 meets it."""
        pf, (low, high) = found.pf, found.interval
        if not pf > 0:
            return math.inf
        below, above = self.sides(pf)
        return max((pf - low) / below, (high - pf) / above) / pf

    def reach(self, found: Probability) -> str | None:
        """Return how far an interval reaches, in this tolerance's terms, if that says anything."""
        pf, (low, high) = found.pf, found.interval
        if self.in_beta:
            side = max(abs(reliability_index(end) - found.beta) for end in (low, high))
            return f"{side:.2g} in beta" if pf > 0 and math.isfinite(side) else None
        side = self.size * self.multiple(found)
        return f"{percent(side)} of Pf" if side < 1 else None

    def __str__(self) -> str:
        return f"{self.size:g} in beta" if self.in_beta else f"{100 * self.size:g}% of Pf"
