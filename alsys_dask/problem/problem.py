"""A reliability problem, checked whole before anything runs."""

import copy
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import stats

from alsys_dask.markup.rendering import render
from alsys_dask.problem import limits
from alsys_dask.problem.approximations import USUAL_SHARE, check_approximation, finest_first
from alsys_dask.problem.arrays import split_entry
from alsys_dask.problem.checks import InputError, finite, named, require_known
from alsys_dask.problem.copulas import Copula
from alsys_dask.problem.entries import (
    Sizes,
    entries_of,
    scalar_formulas,
    size_in,
    try_on_any_shapes,
)
from alsys_dask.problem.expressions import Expression
from alsys_dask.problem.formulas import Formula, arguments_of
from alsys_dask.problem.inputs import InputSpace, Points
from alsys_dask.problem.observations import (
    OBSERVED,
    Observation,
    formulas_of,
    read_observations,
    readings,
)
from alsys_dask.problem.sheet import sheet_of
from alsys_dask.problem.simulators import BaseSimulator, Outcome, Simulator, Source
from alsys_dask.problem.systems import System, parallel, read_system, series


class Problem:
    """Uncertain inputs, limit states that fail at <= 0, and how they combine.

    Parameters
    ----------
    inputs : dict
        Name to a SciPy distribution, continuous or discrete; to what `given`, `array` or `field`
        returns; or to a constant.
    limit_states : dict
        Name to a callable or an expression, whose arguments are matched by name. One that names
        simulators' outputs is a cheap formula. One that names inputs only is a costly simulator
        of its own, unless its cost is 0. One whose value is an array fails where any entry does.
    simulators : dict, optional
        Name to a `Simulator` or a `Command`.
    system : System or str, optional
        By default, all limit states in series.
    events : dict, optional
        Name to a system, in place of `system`, for several probabilities from one budget.
    correlation : dict, optional
        A pair of input names to their correlation.
    correlation_kind : {"pearson", "spearman", "copula"}
    copulas : list, optional
        What `copula` returns, for dependence that a correlation cannot state.
    costs : dict, optional
        A simulator's name to the cost of one call, in any one unit; 1 for those left out. If
        none is given, they are learned from the run times.
    observations : list, optional
        What `observed` and `measured` return. Every probability is then conditional on them.

    Examples
    --------
    >>> problem = al.Problem({"R": al.normal(5, 0.8), "S": al.normal(2, 0.6)}, {"g": "R - S"})
    >>> problem
    <Problem with 2 random inputs; system: g>
    """

    def __init__(
        self,
        inputs: Mapping[str, Any],
        limit_states: Mapping[str, Callable[..., Any] | str],
        *,
        simulators: Mapping[str, BaseSimulator] | None = None,
        system: System | str | None = None,
        events: Mapping[str, System | str] | None = None,
        correlation: Mapping[tuple[str, str], float] | None = None,
        correlation_kind: str = "pearson",
        costs: Mapping[str, float] | None = None,
        copulas: Sequence[Copula] | None = None,
        observations: Sequence[Observation] | None = None,
    ) -> None:
        self.observations = read_observations(observations)
        slacks = dict.fromkeys(readings(self.observations).values(), stats.rayleigh())
        self._space = InputSpace(
            named(inputs, "inputs") | slacks,
            {} if correlation is None else correlation,
            correlation_kind,
            copulas or (),
        )
        self.inputs = dict(inputs)
        self.limit_states = named(limit_states, "limit_states")
        self.simulators = named({} if simulators is None else simulators, "simulators")
        self.costs = named({} if costs is None else costs, "costs")
        limits.at_most(len(self.limit_states), limits.LIMIT_STATES, "limit states")
        if not self.limit_states:
            raise InputError("limit_states: give at least one.")
        for name, cost in self.costs.items():
            require_known(name, [*self.simulators, *self.limit_states], "costs")
            if finite(cost, f"The cost of {name!r}") < 0:
                raise InputError(f"The cost of {name!r} must not be negative.")
        self.events = self._read_events(system, events)

        self._sources: dict[str, Source] = {}
        self._source_of: dict[str, str] = {}
        for name, simulator in self.simulators.items():
            if not getattr(simulator, "approximates", None):
                self._add_simulator(name, simulator)
        outputs = list(self._source_of)
        self._stated = {name: self._read_limit_state(name, outputs) for name in self.limit_states}
        for name in finest_first(self.simulators, self._sources):
            self._add_simulator(name, self.simulators[name])
            check_approximation(self._sources[name], self._sources, self._space.names)
        self._seen = formulas_of(self.observations, list(self.inputs), list(self._source_of))
        # The user's own problem, of which this may be a copy that is asked something else.
        self._original = self
        self._ask(self.events)

    def _ask(self, events: Mapping[str, System]) -> None:
        used = dict.fromkeys(name for event in events.values() for name in event.names)
        self._declared = {name: self._stated[name] for name in used} | self._seen
        self._declared_events = dict(events)
        self._sizes: dict[str, int | None] = {}
        self._parts: dict[str, list[Formula]] = {}
        self._take_sizes({})
        # Only a study's own copy of a problem shows entries and observations in its events.
        self.events = dict(events)

    def _asking(self, events: Mapping[str, System], space: InputSpace | None = None) -> "Problem":
        """Return a copy with other events, and perhaps with more of its inputs in columns."""
        twin = copy.copy(self)
        twin._space = space = space or self._space
        twin._sources = {
            name: dataclasses.replace(source, columns=space.columns(source.inputs))
            for name, source in self._sources.items()
        }
        twin._ask(events)
        return twin

    def _used_columns(self) -> list[int]:
        """The inputs that some event's formulas or simulators take."""
        names = (name for formula in self._declared.values() for name in formula.inputs)
        taken = (column for name in self._learned for column in self._sources[name].columns)
        return list(dict.fromkeys([*taken, *self._space.columns(names)]))

    def _given_observations(self, system: System) -> System:
        """Return the event that a system fails and everything is seen as it was."""
        if not self._seen:
            return system
        seen = parallel(*self._seen).with_entries(self._entries)
        return series(*(System(2, (branch, seen)) for branch in system.branches()))

    def _for_study(self) -> "Problem":
        """Return a copy, which will learn the lengths of the outputs from that study's runs."""
        twin = copy.copy(self)
        twin._take_sizes({})
        return twin

    def _take_sizes(self, sizes: Sizes) -> None:
        """Take in the lengths of some outputs, and put entries in the place of all known arrays."""
        known = self._sizes | dict(sizes)
        parts = dict(self._parts)
        for name, formula in self._declared.items():
            is_news = name not in parts or sizes.keys() & set(formula.responses)
            if is_news and known.keys() >= set(formula.responses):
                parts[name] = scalar_formulas(formula, self._space, known)
        self._sizes, self._parts = known, parts
        groups = {name: parts.get(name, [formula]) for name, formula in self._declared.items()}
        self._formulas = {formula.name: formula for group in groups.values() for formula in group}
        self._entries = {
            name: tuple(formula.name for formula in group)
            for name, group in groups.items()
            if len(group) > 1
        }
        self.events = {n: s.with_entries(self._entries) for n, s in self._declared_events.items()}
        if self._seen:
            self.events = {n: self._given_observations(s) for n, s in self.events.items()}
            self.events[OBSERVED] = parallel(*self._seen).with_entries(self._entries)
        # The outputs that some event depends on, by simulator: only these are learned.
        wanted = {response for formula in self._formulas.values() for response in formula.responses}
        self._learned, self._source_of = {}, dict(self._source_of)
        for name, source in self._sources.items():
            learned = []
            for output in () if source.simulator.approximates else source.simulator.outputs:
                entries = entries_of(output, known.get(output))
                self._source_of |= dict.fromkeys(entries, name)
                learned += [entry for entry in entries if entry in wanted or output in wanted]
            if learned:
                self._learned[name] = tuple(learned)

    def _outputs_of(self, simulator: str) -> tuple[str, ...]:
        """The outputs that are learned from a simulator, or through a cheap model of it."""
        own = self._sources[simulator].simulator
        if not own.approximates:
            return self._learned.get(simulator, ())
        wanted = self._outputs_of(own.approximates)
        return tuple(
            n for n in wanted if (split_entry(n) or [n])[0] in own.outputs or n in own.outputs
        )

    def _learn_sizes(self, simulator: str, outputs: Mapping[str, float]) -> bool:
        """Take the lengths of arrays from a run, if they are the longest yet; say if they are."""
        sizes, own = {}, self._sources[simulator].simulator
        for name in () if own.approximates else own.outputs:
            size = size_in(outputs, name)
            if size != 0 and (name not in self._sizes or (size or 1) > (self._sizes[name] or 1)):
                sizes[name] = size
        if sizes:
            self._take_sizes(sizes)
        return bool(sizes)

    def _conformed(self, simulator: str, outcome: Outcome) -> Outcome:
        """Return an outcome without its arrays that are too short, as of a solver that gave up."""
        if self._sources[simulator].simulator.approximates:
            return outcome
        outputs, faults = dict(outcome.outputs), [outcome.error] if outcome.error else []
        for name in self._sources[simulator].simulator.outputs:
            size, full = size_in(outputs, name), self._sizes.get(name) or 1
            if size != 0 and (size or 1) < full:
                faults.append(f"{name} has {size or 1} entries, and in other runs {full}")
                for entry in entries_of(name, size):
                    del outputs[entry]
        return dataclasses.replace(outcome, outputs=outputs, error="; ".join(faults) or None)

    def _read_events(
        self, system: System | str | None, events: Mapping[str, System | str] | None
    ) -> dict[str, System]:
        if events is None:
            events = {"system": series(*self.limit_states) if system is None else system}
        elif system is not None or not events:
            raise InputError("Give either system, or events with at least one entry.")
        systems = {}
        limits.at_most(len(named(events, "events")), limits.LIMIT_STATES, "events")
        for event, given in events.items():
            where = "system" if event == "system" else f"Event {event!r}"
            if isinstance(given, str):
                given = series(given) if given in self.limit_states else read_system(given, where)
            if not isinstance(given, System):
                raise TypeError(f"{where} must be a name, or made by series, parallel or at_least.")
            for name in given.names:
                require_known(name, self.limit_states, where)
            systems[event] = given
        return systems

    def _add_simulator(self, name: str, simulator: BaseSimulator) -> None:
        where = f"Simulator {name!r}"
        if not isinstance(simulator, BaseSimulator):
            raise TypeError(f"{where} must be an al.Simulator or an al.Command.")
        for output in () if simulator.approximates else simulator.outputs:
            if output in self._source_of or (output in self.inputs and name in self.simulators):
                raise InputError(
                    f"{where}: {output!r} already names an input or another output. A cheaper "
                    "model of the same output says which simulator it `approximates`."
                )
            self._source_of[output] = name
        inputs = simulator.bind(list(self.inputs), where)
        columns = self._space.columns(inputs)
        if not columns:
            raise InputError(f"{where} takes no random input; give its outputs as constants.")
        if self.costs.get(name) == 0:
            raise InputError(
                f"{where} has a cost of 0. Write a free model as a limit state with a cost of 0, "
                "or give it a small cost."
            )
        cost = self.costs.get(name, 1.0)
        if simulator.approximates and not any(self.costs.values()):
            cost = USUAL_SHARE * self._sources[simulator.approximates].cost
        bound, parts = simulator.taking(inputs, self._space.arrays), self._space.parts(inputs)
        self._sources[name] = Source(name, bound, tuple(parts), columns, cost)

    def _read_limit_state(self, name: str, outputs: list[str]) -> Formula:
        where = f"Limit state {name!r}"
        function = self.limit_states[name]
        if isinstance(function, str):
            function = Expression(function, where)
        if not callable(function):
            raise TypeError(f"{where} must be a callable or an expression, not {function!r}.")
        arguments = arguments_of(function, list(self.inputs), outputs, where)
        inputs = tuple(argument for argument in arguments if argument in self.inputs)
        responses = tuple(argument for argument in arguments if argument in outputs)
        if responses and name not in self.simulators and self.costs.get(name, 0) != 0:
            raise InputError(f"costs: {name!r} is a formula; give the cost of its simulator.")
        if responses or self.costs.get(name) == 0 or not self._space.columns(inputs):
            return Formula(name, function, inputs, responses)
        if name in self.simulators or name in outputs:
            raise InputError(f"{where} is a simulator of its own, so it needs a name of its own.")
        self._add_simulator(name, Simulator(function, [name]))
        return Formula(name, None, (), (name,))

    def _identities(self) -> dict[str, dict[str, Any]]:
        """What a store knows each simulator by."""
        return {
            name: {"inputs": sorted(source.inputs), **source.simulator.identity()}
            for name, source in self._sources.items()
        }

    def _try_formulas(self) -> None:
        """Evaluate each cheap formula once, so that a broken one costs no simulation."""
        median = Points.of(self._space, np.zeros((1, self._space.dimension)))
        for name, formula in self._declared.items():
            if not formula.responses:
                for part in self._parts[name]:
                    part({given: median[given] for given in part.inputs}, (1,))
            elif not isinstance(formula.function, Expression | None):
                try_on_any_shapes(formula, median)

    def _repr_html_(self) -> str:
        return render("problem", sheet_of(self))

    def __repr__(self) -> str:
        events = "; ".join(f"{name}: {system}" for name, system in self.events.items())
        return f"<Problem with {self._space.dimension} random inputs; {events}>"
