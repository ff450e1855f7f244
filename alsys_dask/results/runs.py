"""One call of one simulator, from its proposal to its outcome."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from alsys_dask._typing import Array


class Request(NamedTuple):
    """A simulation to make: the simulator's name, and its inputs by name in physical units."""

    simulator: str
    point: dict[str, Any]


@dataclass(frozen=True)
class Run:
    """A simulation that was asked for.

    Attributes
    ----------
    number : int
        Its place in the order of asking, from 1.
    simulator : str
    point : dict
        Its inputs by name, in physical units. Here and in `outputs`, an array has an item for each
        entry, such as "areas[0]", and a field one for each term, such as "E.term1".
    purpose : str
        Why it was made, such as "initial", "refine" or "probe"; "data" for an earlier run,
        and "void" for one that a store has set aside.
    outputs : dict
        The finite outputs that came back.
    error : str or None
        Why an output is missing.
    seconds : float or None
    folder : str or None
        Where an external program ran.
    notes : dict
        What the method must remember about it in order to resume.
    surprises : dict
        Each output's standardised residual, by the prediction from before the value was known.
    """

    number: int
    simulator: str
    point: dict[str, float]
    purpose: str
    outputs: dict[str, float] = field(default_factory=dict)
    error: str | None = None
    seconds: float | None = None
    folder: str | None = None
    notes: dict[str, Any] = field(default_factory=dict)
    surprises: dict[str, float] = field(default_factory=dict)

    @property
    def request(self) -> Request:
        """The simulator and a copy of the point."""
        return Request(self.simulator, dict(self.point))

    def gave(self, outputs: tuple[str, ...]) -> bool:
        """Whether all these outputs came back."""
        return all(output in self.outputs for output in outputs)

    def lacks(self, outputs: tuple[str, ...]) -> bool:
        """Whether the simulator failed to give one of these outputs."""
        return self.error is not None and not self.gave(outputs)


def failures(runs: Iterable[Run]) -> list[Run]:
    """Return the runs that ended with an error, except those that a store has set aside."""
    return [run for run in runs if run.error is not None and run.purpose != "void"]


@dataclass(frozen=True)
class Proposal:
    """A run that a method wants, at the normal scores of its simulator's random inputs."""

    simulator: str
    scores: Array
    purpose: str
    notes: Mapping[str, Any] = field(default_factory=dict)


class SimulationError(RuntimeError):
    """Simulations gave no value, and the study cannot go on. `runs` holds all finished runs.

    Examples
    --------
    >>> broken = al.Problem({"x": al.normal(0, 1)}, {"g": lambda x: None})
    >>> try:
    ...     al.run(broken, on_error="raise")
    ... except al.SimulationError as error:
    ...     print(len(error.runs))
    1
    """

    runs: tuple[Run, ...] = ()
