"""What has been seen of the structure, as limit states that are <= 0 where it would have been seen.

A reading y of h with a Gaussian error has the likelihood exp(-r^2 / 2), for r = (h - y) / std.
That is the chance that a Rayleigh variable exceeds |r|, so with one such variable the reading
becomes two inequalities (after Straub 2011). Then P(F | O) is a ratio of two probabilities.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from alsys_dask.problem.checks import finite, positive
from alsys_dask.problem.formulas.expressions import Expression, Step
from alsys_dask.problem.formulas.formula import Formula, arguments_of

# The event that everything was seen as it was.
OBSERVED = "<observed>"
# So that a formula which is 0 for "no", such as a comparison, does not count as seen.
_STRICTLY = 1e-200


@dataclass(frozen=True)
class Observation:
    """What `observed` and `measured` return."""

    quantity: str | Callable[..., Any]
    value: float | None = None
    std: float = 0.0

    def __post_init__(self) -> None:
        if not (isinstance(self.quantity, str) or callable(self.quantity)):
            raise TypeError(
                f"What was observed must be a formula or a name, not {self.quantity!r}."
            )

    def __str__(self) -> str:
        text = self.quantity if isinstance(self.quantity, str) else "a Python function"
        if self.value is None:
            return f"{text} was seen to be > 0"
        return f"{text} was read as {self.value:g}, with an error of std {self.std:g}"


def observed(formula: str | Callable[..., Any]) -> Observation:
    """A formula of inputs and outputs was seen to be > 0, as after a proof load.

    Examples
    --------
    >>> proved = al.Problem(problem.inputs, {"g": "R - S"}, observations=[al.observed("R - 4")])
    >>> al.run(proved, seed=0).pf < result.pf / 10
    True
    """
    return Observation(formula)


def measured(quantity: str | Callable[..., Any], value: float, std: float) -> Observation:
    """An output, an input or a formula was read as `value`, with a Gaussian error of this `std`.

    Examples
    --------
    >>> print(al.measured("sag", 0.012, std=0.001))
    sag was read as 0.012, with an error of std 0.001
    """
    return Observation(quantity, finite(value, "measured: value"), positive(std, "measured: std"))


def is_hidden(name: str) -> bool:
    """Whether an input, a limit state or an event is there only to express an observation."""
    return name.startswith(("<observ", "<reading"))


def read_observations(given: Any) -> list[Observation]:
    """Return the observations as a list, or refuse them."""
    listed = [given] if isinstance(given, Observation) else given or []
    if not isinstance(listed, list | tuple) or not all(isinstance(o, Observation) for o in listed):
        raise TypeError("observations must be a list of al.observed(...) and al.measured(...).")
    return list(listed)


def function_of(seen: Observation, names: Collection[str], where: str) -> Callable[..., Any]:
    """Return what was observed as a function. One of the `names` need not be a valid formula."""
    if not isinstance(seen.quantity, str):
        return seen.quantity
    if seen.quantity in names:
        return Expression.of_steps([seen.quantity], where)
    return Expression(seen.quantity, where)


def formulas_of(
    observations: Mapping[int, Observation],
    slacks: Mapping[int, str],
    inputs: Collection[str],
    outputs: Collection[str],
) -> dict[str, Formula]:
    """Return the limit states that are all <= 0 where everything would have been seen as it was."""
    formulas = {}
    for number, seen in observations.items():
        where = f"Observation {number}"
        function = function_of(seen, [*inputs, *outputs], where)
        names = arguments_of(function, inputs, outputs, where)
        own, responses = ([n for n in names if n in known] for known in (inputs, outputs))
        slack = slacks.get(number)
        sides = {"": (-1.0, _STRICTLY)}
        if seen.value is not None:
            sides = {" high": (1 / seen.std, seen.value), " low": (-1 / seen.std, seen.value)}
        for side, (factor, origin) in sides.items():
            name = f"<observation {number}{side}>"
            scaled = _scaled(function, factor, origin, slack)
            formulas[name] = Formula(name, scaled, (*own, *filter(None, [slack])), (*responses,))
    return formulas


def _scaled(
    function: Callable[..., Any], factor: float, origin: float, slack: str | None
) -> Callable[..., Any]:
    if not isinstance(function, Expression):
        return _Scaled(function, factor, origin, slack)
    steps: list[Step] = [*function._steps, origin, (np.subtract, 2), factor, (np.multiply, 2)]
    return Expression.of_steps([*steps, slack or 0.0, (np.subtract, 2)], function.text)


@dataclass(frozen=True)
class _Scaled:
    function: Callable[..., Any]
    factor: float
    origin: float
    slack: str | None

    def __call__(self, /, **values: Any) -> Any:
        slack = values.pop(self.slack) if self.slack else 0.0
        return (self.function(**values) - self.origin) * self.factor - slack
