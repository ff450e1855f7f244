"""The question that a study answers. It never changes: another question is another target."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from alsys_dask.problem.entries import entries_of, scalar_formulas, size_in, try_on_any_shapes
from alsys_dask.problem.extremes import Extreme
from alsys_dask.problem.formulas.expressions import Expression
from alsys_dask.problem.formulas.formula import Formula
from alsys_dask.problem.formulas.systems import System, parallel, series
from alsys_dask.problem.inputs.arrays import split_entry
from alsys_dask.problem.inputs.space import InputSpace, Points
from alsys_dask.problem.observations import OBSERVED
from alsys_dask.problem.simulators.base import Outcome, Source


@dataclass(frozen=True, eq=False)
class Target:
    """The law of the inputs, the events, and what has been observed.

    Attributes
    ----------
    problem : Problem
        As the user stated it, for displays and messages.
    sources : dict
        Every simulator, as it is used here.
    stated, observed : dict
        The formulas of all limit states, and those that express the observations.
    asked : dict
        The events whose probabilities are wanted, in the user's own names.
    sizes : dict
        The length of each output that has been seen; None for a number.
    parts : dict
        For each formula whose outputs have all been seen, the formulas of its entries.
    reducible : frozenset
        The outputs of which a long extreme is a response of its own.
    extremes : dict
        Those responses, by name.
    """

    problem: Any
    space: InputSpace
    sources: Mapping[str, Source]
    stated: Mapping[str, Formula]
    observed: Mapping[str, Formula]
    asked: Mapping[str, System] = field(default_factory=dict)
    sizes: Mapping[str, int | None] = field(default_factory=dict)
    parts: Mapping[str, list[Formula]] = field(default_factory=dict)
    reducible: frozenset[str] = frozenset()
    extremes: Mapping[str, Extreme] = field(default_factory=dict)

    def asking(self, events: Mapping[str, System], space: InputSpace | None = None) -> "Target":
        """Return the target with other events, and perhaps with more of its inputs in columns."""
        space = space or self.space
        sources = {
            name: replace(source, columns=space.columns(source.inputs))
            for name, source in self.sources.items()
        }
        fresh = Target(self.problem, space, sources, self.stated, self.observed, dict(events))
        return fresh._with_sizes({})

    def with_extremes(self) -> "Target":
        """Return the target whose long extremes are responses, before any output has been seen.

        Cheap models and gradients tell of entries, so a simulator with those keeps its own.
        """
        simulators = {name: source.simulator for name, source in self.sources.items()}
        guided = {simulator.approximates for simulator in simulators.values()}
        plain = (
            simulator
            for name, simulator in simulators.items()
            if not (name in guided or simulator.approximates or simulator.gradients)
        )
        return replace(self, reducible=frozenset(name for own in plain for name in own.outputs))

    @functools.cached_property
    def entrywise(self) -> "Target":
        """The same question, with every extreme taken apart."""
        if not self.extremes:
            return self
        return replace(self, parts={}, reducible=frozenset(), extremes={})._with_sizes({})

    def under(self, space: InputSpace) -> "Target":
        """Return the target under other laws of the same inputs."""
        return replace(self, space=space)

    def having_seen(self, simulator: str, outputs: Mapping[str, float]) -> "Target":
        """Return the target with the lengths of a run's arrays, if they are the longest yet."""
        own, sizes = self.sources[simulator].simulator, {}
        if own.approximates:
            return self
        for name in own.outputs:
            size = size_in(outputs, name)
            if size != 0 and (name not in self.sizes or (size or 1) > (self.sizes[name] or 1)):
                sizes[name] = size
        return self._with_sizes(sizes) if sizes else self

    def _with_sizes(self, news: Mapping[str, int | None]) -> "Target":
        sizes, parts = {**self.sizes, **news}, dict(self.parts)
        extremes = {name: e for name, e in self.extremes.items() if e.output not in news}
        for name, formula in self.declared.items():
            has_changed = name not in parts or news.keys() & set(formula.responses)
            if has_changed and sizes.keys() >= set(formula.responses):
                parts[name] = scalar_formulas(formula, self.space, sizes, self.reducible, extremes)
        return replace(self, sizes=sizes, parts=parts, extremes=extremes)

    @functools.cached_property
    def declared(self) -> dict[str, Formula]:
        """The formulas that the events and the observations name, before arrays are taken apart."""
        used = (name for event in self.asked.values() for name in event.names)
        return {name: self.stated[name] for name in used} | dict(self.observed)

    @functools.cached_property
    def formulas(self) -> dict[str, Formula]:
        """The same, with a formula for each entry in the place of an array."""
        groups = (self.parts.get(name, [formula]) for name, formula in self.declared.items())
        return {formula.name: formula for group in groups for formula in group}

    @functools.cached_property
    def entries(self) -> dict[str, tuple[str, ...]]:
        """The names of the entries of each limit state over arrays."""
        return {
            name: tuple(formula.name for formula in group)
            for name, group in self.parts.items()
            if len(group) > 1
        }

    @functools.cached_property
    def events(self) -> dict[str, System]:
        """The events over entries; each joint with any observations, which then come last."""
        events = {
            name: self.given_observations(system.with_entries(self.entries))
            for name, system in self.asked.items()
        }
        return events | {OBSERVED: self._all_seen} if self.observed else events

    @functools.cached_property
    def _all_seen(self) -> System:
        return parallel(*self.observed).with_entries(self.entries)

    def given_observations(self, system: System) -> System:
        """Return the event that a system fails and everything is seen as it was."""
        if not self.observed:
            return system
        return series(*(System(2, (branch, self._all_seen)) for branch in system.branches()))

    @functools.cached_property
    def learned(self) -> dict[str, tuple[str, ...]]:
        """By simulator, the outputs that some event depends on."""
        wanted = {response for formula in self.formulas.values() for response in formula.responses}
        learned = {}
        for name, source in self.sources.items():
            outputs = [
                entry
                for output in source.simulator.outputs
                for entry in entries_of(output, self.sizes.get(output))
                if entry in wanted or output in wanted
            ]
            outputs += [
                response
                for response, extreme in self.extremes.items()
                if response in wanted and extreme.output in source.simulator.outputs
            ]
            if outputs and not source.simulator.approximates:
                learned[name] = tuple(outputs)
        return learned

    @functools.cached_property
    def source_of(self) -> dict[str, str]:
        """The simulator of each learned output."""
        return {output: name for name, outputs in self.learned.items() for output in outputs}

    def outputs_of(self, simulator: str) -> tuple[str, ...]:
        """Return the outputs that are learned from a simulator, or through a cheap model of it."""
        own = self.sources[simulator].simulator
        if not own.approximates:
            return self.learned.get(simulator, ())
        return tuple(
            name
            for name in self.outputs_of(own.approximates)
            if (split_entry(name) or [name])[0] in own.outputs or name in own.outputs
        )

    def used_columns(self) -> list[int]:
        """Return the inputs that some event's formulas or simulators take."""
        names = (name for formula in self.declared.values() for name in formula.inputs)
        taken = (column for name in self.learned for column in self.sources[name].columns)
        return list(dict.fromkeys([*taken, *self.space.columns(names)]))

    def conformed(self, simulator: str, outcome: Outcome) -> Outcome:
        """Return an outcome without its arrays that are too short, as of a solver that gave up."""
        if self.sources[simulator].simulator.approximates:
            return outcome
        outputs, faults = dict(outcome.outputs), [outcome.error] if outcome.error else []
        for name in self.sources[simulator].simulator.outputs:
            size, full = size_in(outputs, name), self.sizes.get(name) or 1
            if size != 0 and (size or 1) < full:
                faults.append(f"{name} has {size or 1} entries, and in other runs {full}")
                for entry in entries_of(name, size):
                    del outputs[entry]
        return replace(outcome, outputs=outputs, error="; ".join(faults) or None)

    def identities(self) -> dict[str, dict[str, Any]]:
        """Return what a store knows each simulator by."""
        return {
            name: {"inputs": sorted(source.inputs), **source.simulator.identity()}
            for name, source in self.sources.items()
        }

    def try_formulas(self) -> None:
        """Evaluate each cheap formula once, so that a broken one costs no simulation."""
        median = Points.of(self.space, np.zeros((1, self.space.dimension)))
        for name, formula in self.declared.items():
            if not formula.responses:
                for part in self.parts[name]:
                    part({given: median[given] for given in part.inputs}, (1,))
            elif not isinstance(formula.function, Expression | None):
                try_on_any_shapes(formula, median)
