"""A distribution fitted to measurements, which remembers how far they reach."""

import math
import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from alsys_dask._typing import Array
from alsys_dask.problem.checks import InputError, require_known
from alsys_dask.problem.laws.derived import Mirrored, Wrapped
from alsys_dask.problem.laws.distributions import describe

_CANDIDATES = ("normal", "lognormal", "gumbel", "weibull", "gamma", "frechet")
_ANY_SIGN = ("normal", "gumbel")
SCORES = np.linspace(-6, 6, 49)
# Laws whose AIC is within this of the best are not ruled out (Burnham and Anderson 2002).
_PLAUSIBLE = 7
_LEAST_VALUES, _KEPT_VALUES, _TAIL = 3, 200, 1e-4
# A value is far beyond n measurements if this many times n would not be expected to reach it.
_FAR = 10


@dataclass(frozen=True)
class Measured:
    """A fit in plain numbers.

    Attributes
    ----------
    count : int
    values, scores : list of float
        The ascending measurements, thinned except in the tails, and their plotting positions.
    curves : dict
        The values at `SCORES` of the fitted family, then of the others that the data allow.
    excess : dict
        For each of those, its AIC less that of the fitted one.
    """

    count: int
    values: list[float]
    scores: list[float]
    curves: dict[str, list[float]]
    excess: dict[str, float]

    @property
    def family(self) -> str:
        return next(iter(self.curves))

    def at(self, scores: Any, family: str | None = None) -> Array:
        """Return a family's values at normal scores; by default the fitted one's."""
        return np.interp(scores, SCORES, self.curves[family or self.family])

    def rivals(self) -> str:
        """Return how much the tails depend on the choice of family."""
        ends = special.ndtri([_TAIL, 1 - _TAIL])
        texts = []
        for name, excess in self.excess.items():
            low, high = self.at(ends, name)
            aic = f" (AIC {excess:+.1f})" * (name != self.family)
            texts.append(f"{low:.4g} and {high:.4g} by {name}{aic}")
        return f"1 in {1 / _TAIL:,.0f} lies beyond each of {'; '.join(texts)}."

    def warning(self, name: str, value: float) -> str | None:
        """Return a warning, if failure at this value lies far beyond the measurements."""
        score = float(np.interp(value, self.curves[self.family], SCORES))
        if self.values[0] <= value <= self.values[-1] or (
            special.ndtr(-abs(score)) * self.count * _FAR > 1
        ):
            return None
        others = [float(self.at(score, family)) for family in self.curves]
        return (
            f"Failure lies at {name} = {value:.4g}, far beyond its {self.count} measurements "
            f"({self.values[0]:.4g} to {self.values[-1]:.4g}). Pf rests on the tail of the "
            f"fitted {self.family} law, which they cannot confirm"
            + f"; laws that fit about as well put that rarity from {min(others):.4g} to "
            f"{max(others):.4g}" * (len(others) > 1) + "."
        )


class Fitted(type(stats.norm())):  # type: ignore[misc]
    """A frozen SciPy distribution that also tells its `family`, and prints as its fit."""

    def __init__(self, distribution: Any, measured: Measured) -> None:
        super().__init__(distribution.dist, *distribution.args, **distribution.kwds)
        self._measured, self.family = measured, measured.family

    def __repr__(self) -> str:
        found = self._measured
        return f"{describe(self)}, fitted to {found.count} values. {found.rivals()}"


def measured_of(distribution: Any) -> Measured | None:
    """Return the fit behind a distribution, which may have been truncated since."""
    while not isinstance(distribution, Fitted):
        law = getattr(getattr(distribution, "dist", None), "law", None)
        if (distribution := getattr(law, "parent", None)) is None:
            return None
    return distribution._measured


def fitted(values: Array, family: str | None) -> Fitted:
    """Fit by maximum likelihood; without a family, take the one with the least AIC."""
    values = np.sort(values)
    if len(values) < _LEAST_VALUES or values[0] == values[-1]:
        raise InputError(f"fit needs at least {_LEAST_VALUES} values that are not all the same.")
    one_sign = values[0] > 0 or values[-1] < 0
    names = [name for name in _CANDIDATES if one_sign or name in _ANY_SIGN]
    if family is not None:
        require_known(family, (*_CANDIDATES, "exponential"), "fit: family")
        if not one_sign and family not in _ANY_SIGN:
            raise InputError(
                f"fit: a {family} law has values of one sign, and not 0, but these run from "
                f"{values[0]:g} to {values[-1]:g}."
            )
    for words in _doubts(values, family):
        warnings.warn(f"fit: {words}", stacklevel=3)
    laws = {name: _most_likely(name, values) for name in {*names, family or names[0]}}
    aic = {name: _aic(name, law, values) for name, law in laws.items()}
    ranked = sorted(aic, key=lambda name: (name != family, aic[name], name))
    shown = [ranked[0], *(n for n in ranked[1:] if aic[n] <= min(aic.values()) + _PLAUSIBLE)]
    count, tails = len(values), special.ndtr(-np.abs(SCORES))
    positions = special.ndtri((np.arange(count) + 0.625) / (count + 0.25))  # Blom (1958).
    wanted = np.linspace(positions[0], positions[-1], _KEPT_VALUES)
    rows = np.unique(np.searchsorted(positions, wanted)) if count > _KEPT_VALUES else slice(None)
    measured = Measured(
        count, values[rows].tolist(), positions[rows].round(4).tolist(),
        {n: np.where(SCORES < 0, laws[n].ppf(tails), laws[n].isf(tails)).tolist() for n in shown},
        {name: round(float(aic[name] - aic[shown[0]]), 2) for name in shown},
    )  # fmt: skip
    return Fitted(laws[shown[0]], measured)


def _doubts(values: Array, family: str | None) -> list[str]:
    """Warnings of values that may be no measurements, and yet decide the fit."""
    found, rest = [], np.sort(values)
    for side in (-1, 0):
        while code := _code_at(rest, side):
            rest = rest[rest != code]
            found.append(
                f"{np.sum(values == code)} of the values are {code:g}, far from all others. If "
                "that is a code for a missing value, remove them: they are fitted as measurements."
            )
    usual = rest[rest * np.sign(np.median(rest)) > 0]
    strays = rest[rest * np.sign(np.median(rest)) <= 0]
    # A law that does reach past zero has many values there, and they differ.
    are_few = len(np.unique(strays)) == 1 and len(strays) <= len(rest) / 5
    if family is None and are_few and np.ptp(usual):
        aic = {name: _aic(name, _most_likely(name, usual), usual) for name in _CANDIDATES}
        best = min(aic, key=aic.__getitem__)
        if aic[best] + _PLAUSIBLE < min(aic[name] for name in _ANY_SIGN):
            found.append(
                f"{len(strays)} of the values are {strays[0]:g}. That rules out the {best} law, "
                "which has values of one sign, fits the rest far better and has another tail. If "
                "they are calms or gaps, remove them."
            )
    return found


def _code_at(values: Array, side: int) -> float:
    """The first or last of ascending values, if it stands alone and looks like a code; else 0."""
    value = float(values[side])
    others = values[values != value]
    if len(others) < _LEAST_VALUES:
        return 0.0
    is_apart = abs(value - others[side]) > np.ptp(others) / 2 > 0
    has_nines = bool(re.fullmatch(r"9\.?9[9.]*|1e\+[123]\d|3276[78]", f"{abs(value):g}"))
    repeats = 3 <= len(values) - len(others) < len(np.unique(others))
    return value if is_apart and (has_nines or repeats) else 0.0


def _aic(family: str, law: Any, values: Array) -> float:
    with np.errstate(all="ignore"):
        return 2 * (1 if family == "exponential" else 2) - 2 * law.logpdf(values).clip(-700).sum()


def _most_likely(family: str, values: Array) -> Any:
    if family == "normal":
        return stats.norm(values.mean(), values.std())
    if family == "gumbel":
        return stats.gumbel_r(*_gumbel(values))
    if values[0] < 0:
        return Wrapped.of(Mirrored(_most_likely(family, -values), True))
    logs = np.log(values)
    if family == "lognormal":
        return stats.lognorm(logs.std(), scale=math.exp(logs.mean()))
    if family == "exponential":
        return stats.expon(scale=values.mean())
    if family == "gamma":
        cov = values.std() / values.mean()
        shape = stats.gamma.fit(values, floc=0)[0] if cov > 1e-4 else cov**-2
        return stats.gamma(shape, scale=values.mean() / shape)
    # The logarithm of a Fréchet variable is Gumbel's, and so is minus that of a Weibull.
    sign, kind = (1, stats.invweibull) if family == "frechet" else (-1, stats.weibull_min)
    location, scale = _gumbel(sign * logs)
    return kind(1 / scale, scale=math.exp(sign * location))


def _gumbel(values: Array) -> tuple[float, float]:
    mean, std = values.mean(), values.std()
    location, scale = stats.gumbel_r.fit((values - mean) / std)
    return mean + std * location, std * scale
