"""SciPy distributions from the parameters that engineers quote."""

import math
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from alsys_dask._typing import Array
from alsys_dask.problem.checks import InputError, finite, positive
from alsys_dask.problem.quantiles import area

_QUOTED = {
    "norm": "normal", "lognorm": "lognormal", "gumbel_r": "Gumbel", "weibull_min": "Weibull",
    "expon": "exponential",
}  # fmt: skip


def _moments(family: str, mean: float, std: float | None, cov: float | None) -> tuple[float, float]:
    mean = finite(mean, f"{family}: mean")
    if (std is None) == (cov is None):
        raise InputError(f"{family}: give exactly one of std and cov.")
    if std is not None:
        return mean, positive(std, f"{family}: std")
    if mean == 0:
        raise InputError(f"{family}: cov has no meaning when the mean is 0; give std.")
    return mean, abs(mean) * positive(cov, f"{family}: cov")


def normal(mean: float, std: float | None = None, *, cov: float | None = None) -> Any:
    """Normal distribution with the given mean, and either `std` or ``cov = std / |mean|``."""
    return stats.norm(*_moments("normal", mean, std, cov))


def lognormal(mean: float, std: float | None = None, *, cov: float | None = None) -> Any:
    """Lognormal distribution; the moments are the variable's own, not its logarithm's."""
    mean, std = _moments("lognormal", positive(mean, "lognormal: mean"), std, cov)
    log_variance = math.log1p((std / mean) ** 2)
    return stats.lognorm(math.sqrt(log_variance), scale=mean * math.exp(-log_variance / 2))


def gumbel(mean: float, std: float | None = None, *, cov: float | None = None) -> Any:
    """Gumbel distribution of maxima with the given mean, and either `std` or `cov`."""
    mean, std = _moments("gumbel", mean, std, cov)
    scale = std * math.sqrt(6) / math.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def weibull(mean: float, std: float | None = None, *, cov: float | None = None) -> Any:
    """Two-parameter Weibull distribution with the given mean, and either `std` or `cov`."""
    mean, std = _moments("weibull", positive(mean, "weibull: mean"), std, cov)
    if not 1e-5 <= std / mean <= 100:
        raise InputError(f"weibull: cov must be between 1e-5 and 100, not {std / mean:g}.")

    def mismatch(shape: float) -> float:
        log_ratio = special.gammaln(1 + 2 / shape) - 2 * special.gammaln(1 + 1 / shape)
        return log_ratio - math.log1p((std / mean) ** 2)

    shape = optimize.brentq(mismatch, 0.05, 1e6)
    return stats.weibull_min(shape, scale=mean / special.gamma(1 + 1 / shape))


def uniform(low: float, high: float) -> Any:
    """Uniform distribution between `low` and `high`."""
    if finite(low, "uniform: low") >= finite(high, "uniform: high"):
        raise InputError(f"uniform: low ({low}) must be below high ({high}).")
    return stats.uniform(low, high - low)


def exponential(mean: float) -> Any:
    """Exponential distribution with the given mean."""
    return stats.expon(scale=positive(mean, "exponential: mean"))


def truncated(distribution: Any, low: float | None = None, high: float | None = None) -> Any:
    """`distribution`, restricted to lie between `low` and `high`; None leaves a side open."""
    parent = frozen(distribution, "truncated")
    start, end = parent.support()
    if low is not None and low != -math.inf:
        start = max(start, finite(low, "truncated: low"))
    if high is not None and high != math.inf:
        end = min(end, finite(high, "truncated: high"))
    if not (start < end and _mass(parent, start, end) > 0):
        raise InputError(f"truncated: the distribution has no probability from {low} to {high}.")
    return _Truncated(parent, a=start, b=end, name="truncated")()


def frozen(distribution: Any, where: str) -> Any:
    """Return a usable frozen continuous SciPy distribution, or refuse it."""
    if isinstance(distribution, stats.rv_histogram):
        distribution = distribution()
    if not isinstance(getattr(distribution, "dist", None), stats.rv_continuous):
        raise TypeError(
            f"{where}: expected a frozen continuous SciPy distribution, such as "
            f"scipy.stats.norm(0, 1) or al.normal(mean=0, std=1), not {distribution!r}."
        )
    median = distribution.ppf(0.5)
    if np.ndim(median) or not np.isfinite(median):
        raise InputError(f"{where}: impossible parameters in {_as_scipy(distribution)}.")
    if abs((total := area(distribution)) - 1) > 1e-3:
        raise InputError(
            f"{where}: the area under its density is {total:.4g}, not 1. Divide by that."
        )
    return distribution


def describe(distribution: Any) -> str:
    """Return a distribution as an engineer would quote it."""
    family, (low, high) = distribution.dist, distribution.support()
    if isinstance(family, _Truncated):
        return f"{describe(family.parent)}; truncated to [{low:g}, {high:g}]"
    if family.name == "uniform":
        return f"uniform, {low:g} to {high:g}"
    if family.name in _QUOTED and low in (0, -math.inf):
        return f"{_QUOTED[family.name]}, mean {distribution.mean():g}, std {distribution.std():g}"
    return _as_scipy(distribution)


def _as_scipy(distribution: Any) -> str:
    arguments = [str(value) for value in distribution.args]
    arguments += [f"{key}={value}" for key, value in distribution.kwds.items()]
    return f"{distribution.dist.name}({', '.join(arguments)})"


def _mass(parent: Any, start: Any, end: Any) -> Array:
    """Probability between two values, taken from the tail in which it does not round away."""
    upper = parent.sf(start) - parent.sf(end)
    return np.where(parent.cdf(start) > 0.5, upper, parent.cdf(end) - parent.cdf(start))


class _Truncated(stats.rv_continuous):
    def __init__(self, parent: Any, **options: Any) -> None:
        super().__init__(**options)
        self.parent = parent
        self.mass = float(_mass(parent, self.a, self.b))

    def _updated_ctor_param(self) -> dict[str, Any]:
        # SciPy freezes a distribution by building it again from these arguments.
        return {**super()._updated_ctor_param(), "parent": self.parent}

    def _pdf(self, x: Array) -> Array:
        return self.parent.pdf(x) / self.mass

    def _cdf(self, x: Array) -> Array:
        return _mass(self.parent, self.a, x) / self.mass

    def _sf(self, x: Array) -> Array:
        return _mass(self.parent, x, self.b) / self.mass

    def _ppf(self, q: Array) -> Array:
        return self._quantile(q, 1 - q)

    def _isf(self, q: Array) -> Array:
        return self._quantile(1 - q, q)

    def _quantile(self, below: Array, above: Array) -> Array:
        below = self.parent.cdf(self.a) + below * self.mass
        above = self.parent.sf(self.b) + above * self.mass
        x = np.where(below < 0.5, self.parent.ppf(below), self.parent.isf(above))
        return np.clip(x, self.a, self.b)
