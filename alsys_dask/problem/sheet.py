"""A problem in plain words and numbers, which a store can keep although it cannot keep Python."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from alsys_dask.problem.distributions import describe
from alsys_dask.problem.expressions import Expression
from alsys_dask.problem.simulators import Simulator

_FIVE_PERCENT = 1.6448536269514722


@dataclass(frozen=True)
class InputEntry:
    """A random input: its law in words, and its 5%, 50% and 95% quantiles."""

    distribution: str
    quantiles: list[float]


@dataclass(frozen=True)
class SimulatorEntry:
    """A simulator: what it runs, and the limit states that it serves."""

    model: str
    inputs: list[str]
    outputs: list[str]
    cost: float
    limit_states: list[str]


@dataclass(frozen=True)
class Sheet:
    """What was asked. Limit states and events map to their text."""

    inputs: dict[str, InputEntry]
    constants: dict[str, float]
    correlation: list[tuple[str, str, float]]
    correlation_kind: str
    simulators: dict[str, SimulatorEntry]
    limit_states: dict[str, str]
    events: dict[str, str]


def sheet_of(problem: Any) -> Sheet:
    """Describe a `Problem`."""
    space, scores = problem._space, np.array([-_FIVE_PERCENT, 0, _FIVE_PERCENT])
    inputs = {
        name: InputEntry(describe(problem.inputs[name]), marginal.physical(scores).tolist())
        for name, marginal in zip(space.names, space.marginals, strict=True)
    }
    simulators = {}
    for name, source in problem._sources.items():
        outputs, identity = source.simulator.outputs, source.simulator.identity()
        model = " ".join(identity.get("command", [])) or "run by hand"
        if isinstance(source.simulator, Simulator):
            function = source.simulator.function
            model = _wording(function.text if isinstance(function, Expression) else function)
        model += f", version {identity['version']}" if identity["version"] else ""
        for output, how in identity.get("patterns", {}).items():
            which = how["match"] or "one"
            model += f"; {output} is the {which} match of {how['pattern']} in {how['file']}"
        served = [g for g, f in problem._formulas.items() if set(f.responses) & set(outputs)]
        simulators[name] = SimulatorEntry(
            model, list(source.inputs), list(outputs), float(source.cost), served
        )
    limit_states = {}
    for name, formula in problem._formulas.items():
        given, arguments = problem.limit_states[name], formula.inputs + formula.responses
        named = formula.function is not None and not isinstance(given, str)
        limit_states[name] = _wording(given) + (f" of {', '.join(arguments)}" if named else "")
    return Sheet(
        inputs, dict(space.constants),
        [(a, b, float(value)) for (a, b), value in space.correlation.items()],
        space.correlation_kind, simulators, limit_states,
        {name: str(system) for name, system in problem.events.items()},
    )  # fmt: skip


def _wording(function: Any) -> str:
    if isinstance(function, str):
        return " ".join(function.split())
    name = getattr(function, "__name__", "<lambda>")
    return "Python function" + ("" if name == "<lambda>" else f" {name}")
