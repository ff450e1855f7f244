"""Values on their way into a Functional Mock-up Unit. FMPy checks none of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from alsys_dask.problem.checks import InputError

_REALS = ("Real", "Float64", "Float32")


@dataclass(frozen=True)
class Settable:
    """A variable that takes a start value; it `stays` as set, unless it is a state."""

    name: str
    kind: str
    size: int | None
    low: float
    high: float
    stays: bool

    @classmethod
    def of(cls, variable: Any) -> Self:
        """Take in one of FMPy's variables, whose bounds may be those of its declared type."""

        def bound(name: str, default: float) -> float:
            own = getattr(variable, name, None)
            given = getattr(variable.declaredType, name, None) if own is None else own
            return default if given is None else float(given)

        size = int(np.prod(variable.shape)) if variable.shape else None
        stays = variable.causality in ("parameter", "input")
        return cls(
            variable.name, variable.type, size, bound("min", -np.inf), bound("max", np.inf), stays
        )

    def checked(self, value: Any) -> Any:
        """Return a value as FMPy takes it, or refuse one that the unit does not allow."""
        if isinstance(value, str | tuple):  # FMPy converts text, and a value with its unit.
            return value
        numbers = np.ravel(value)
        if len(numbers) != (self.size or 1):
            raise InputError(f"{self.name} takes {self.size or 1} numbers, not {len(numbers)}")
        for number in numbers.tolist():
            is_truth = self.kind != "Boolean" or number in (0, 1)
            if self.kind not in _REALS and not (number == round(number) and is_truth):
                raise InputError(
                    f"{self.name} is of the type {self.kind}, and cannot be {number:g}"
                )
            if not self.low <= number <= self.high:
                raise InputError(
                    f"{self.name} = {number:g} is outside the unit's range for it, {self.low:g} "
                    f"to {self.high:g}"
                )
        return numbers.tolist() if self.size else numbers.item()


def require_arrival(given: Mapping[str, Any], found: Any) -> None:
    """Refuse a run in which a value is not as it was set; `found` is a row of FMPy's results."""
    for name in set(given) & set(found.dtype.names):
        if isinstance(given[name], str | tuple):
            continue
        if not np.allclose(np.ravel(found[name]), given[name], rtol=1e-6, atol=0):
            raise RuntimeError(f"{name} was set to {given[name]}, but the unit has {found[name]}")
