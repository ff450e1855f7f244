"""Costly models: what they take, what they give, and what one call came to."""

import abc
import contextlib
import copy
import inspect
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, Self

import numpy as np

from alsys_dask.problem import limits
from alsys_dask.problem.checks import InputError, positive, require_known, suggestion
from alsys_dask.problem.formulas.expressions import Expression
from alsys_dask.problem.formulas.formula import arguments_of
from alsys_dask.problem.inputs.arrays import ArrayInput, assembled, entry
from alsys_dask.problem.simulators.derivatives import derivative_name, read_gradients
from alsys_dask.problem.simulators.outages import Outages, RetryOn

# What a stochastic simulator's seed is called: in its arguments, its templates and a run's point.
SEED = "seed"


def new_seeds(rng: np.random.Generator, count: int) -> list[int]:
    """Return seeds that are positive and fit a Fortran integer."""
    return list(rng.integers(1, 2**31 - 1, count).tolist())


@dataclass(frozen=True)
class Outcome:
    """What a call came to: the finite outputs, and why any other is missing.

    After an `outage` the call says nothing about its point, and is to be made again. A `suspect`
    error may have come from outside, as a signal does, and is believed only if it keeps coming.
    Calls in bulk give a `table`, row after row. An output may be the extreme of some `entries`.
    """

    outputs: dict[str, float] = field(default_factory=dict)
    error: str | None = None
    seconds: float | None = None
    outage: bool = False
    suspect: bool = False
    table: list[float] | None = None
    entries: dict[str, list[float]] = field(default_factory=dict)


def _distinct_names(names: str | Iterable[str], what: str) -> tuple[str, ...]:
    listed = (names,) if isinstance(names, str) else tuple(names)
    if not listed or not all(isinstance(name, str) and name for name in listed):
        raise InputError(f"A simulator's {what} must be one or more names, not {names!r}.")
    if len(set(listed)) < len(listed):
        raise InputError(f"A simulator's {what} hold a name twice: {listed!r}.")
    return listed


class BaseSimulator(abc.ABC):
    """What Python simulators and external commands have in common."""

    # Whether a call may have to wait for others, out of sight, before its work begins.
    _queues = False
    # Whether any derivatives are among its declared outputs.
    _declares_derivatives = False

    def __init__(
        self,
        outputs: str | Iterable[str],
        inputs: Iterable[str] | None,
        timeout: float | None,
        version: str | None,
        retry_on: RetryOn = None,
        approximates: str | None = None,
        stochastic: bool = False,
        gradients: bool = False,
    ) -> None:
        if not isinstance(approximates, str | None):
            raise TypeError(f"approximates is a simulator's name, not {approximates!r:.60}.")
        for name, flag in (("stochastic", stochastic), ("gradients", gradients)):
            if not isinstance(flag, bool | np.bool_):
                raise TypeError(f"{name} is True or False, not {flag!r:.60}.")
        self.approximates, self.stochastic = approximates, bool(stochastic)
        self.gradients = bool(gradients)
        self._outages = Outages(retry_on)
        self._order: tuple[str, ...] = ()
        self._arrays: dict[str, ArrayInput] = {}
        self.outputs = _distinct_names(outputs, "outputs")
        self.inputs = None if inputs is None else _distinct_names(inputs, "inputs")
        self.timeout = None if timeout is None else positive(timeout, "timeout")
        self.version = None if version is None else str(version)

    @abc.abstractmethod
    def _find_inputs(self, known: Collection[str], where: str) -> tuple[str, ...]:
        """Return the inputs that the simulator takes, given the problem's."""

    def bind(self, known: Collection[str], where: str) -> tuple[str, ...]:
        """Return the simulator's inputs, and refuse any that the problem does not declare."""
        for name in self.inputs or ():
            require_known(name, known, where)
        if self.stochastic and SEED in known:
            raise InputError(f"{where} is stochastic, so no input may be called {SEED!r}.")
        return self._find_inputs(known, where)

    def taking(self, inputs: tuple[str, ...], arrays: Mapping[str, ArrayInput]) -> Self:
        """Return the simulator as it runs with the inputs that `bind` found in one problem."""
        bound = copy.copy(self)
        bound._order, bound._arrays = inputs, {n: arrays[n] for n in inputs if n in arrays}
        return bound

    def arguments(self, point: Mapping[str, float]) -> dict[str, Any]:
        """Return a run's point as the model takes it, with arrays in place of their parts."""
        return assembled(point, self._arrays)

    def identity(self) -> dict[str, Any]:
        """Return what a store knows the simulator by, besides its name and inputs."""
        # A field's terms mean another field once its law or its points have changed.
        fields = {n: words for n, array in self._arrays.items() if (words := array.identity())}
        identity = {"outputs": sorted(self.outputs), "version": self.version}
        return identity | ({"fields": fields} if fields else {})

    def terms_beyond(self, identity: Mapping[str, Any]) -> list[str]:
        """Return the terms by which its fields extend those of an identity, if they only do so."""
        added = []
        for name, words in identity.get("fields", {}).items():
            parts = list(self._arrays[name].parts(name)) if name in self._arrays else []
            kept = [part for part in parts if part in identity["inputs"]]
            if not kept or self._arrays[name].identity(len(kept)) != words:
                return []
            added += parts[len(kept) :]
        return added

    def derivative_name(self, output: str, given: str) -> str:
        """Return what a run's outputs call one number's derivative by one scalar input."""
        return derivative_name(output, given)

    def read(self, value: Any, point: Mapping[str, float]) -> Outcome:
        """Interpret what was returned at a point. Gradients that cannot be read cost no value."""
        is_pair = isinstance(value, tuple | list) and len(value) == 2
        if not (self.gradients and is_pair) or isinstance(value[1], Real):
            return self._read_values(value)
        outcome = self._read_values(value[0])
        try:
            derivatives = read_gradients(
                value[1], outcome.outputs, self.outputs, self._order, self._arrays, point
            )
        except ValueError as error:
            return replace(outcome, error=outcome.error or f"returned {error}")
        return replace(outcome, outputs=outcome.outputs | derivatives)

    def _read_values(self, value: Any) -> Outcome:
        """A dict by name, a sequence in order, or one number."""
        if value is None:
            return Outcome(error="returned None")
        if not hasattr(value, "keys"):
            values = _in_order(value, len(self.outputs))
            if len(values) != len(self.outputs):
                return Outcome(error=f"returned {len(values)} values for outputs {self.outputs}")
            value = dict(zip(self.outputs, values, strict=True))
        outputs, faults = dict[str, float](), []
        for name in self.outputs:
            if name not in value:
                returned = [str(key) for key in value.keys()]  # noqa: SIM118 (may be a Series)
                faults.append(f"returned no {name!r}. {suggestion(name, returned)}")
                continue
            try:
                outputs |= numbers_of(name, value[name])
            except ValueError as error:
                faults.append(f"returned {error}")
        return Outcome(outputs, "; ".join(faults) or None)


def _in_order(value: Any, count: int) -> list[Any]:
    if count == 1:
        return [value]
    if isinstance(value, list | tuple) and len(value) == count:
        return list(value)
    cells = np.atleast_1d(np.asarray(value, dtype=object))
    return list(cells if len(cells) == count else cells.ravel())


def numbers_of(name: str, value: Any) -> dict[str, float]:
    """Return an output by its name or its entries' names; raise ValueError if it has a gap."""
    try:
        given = np.asarray(value)
        numbers = np.array([float(x) for x in given.ravel().tolist()])
    except (TypeError, ValueError, OverflowError):
        given, numbers = np.empty(0), np.empty(0)
    if given.squeeze().ndim > 1 or given.size > limits.ENTRIES:
        raise ValueError(f"{name} of shape {given.shape}; an output is a number or a 1-D array")
    if len(numbers) < 2:
        if not np.isfinite(numbers).any():
            raise ValueError(f"{name} = {value!r:.200}")
        return {name: numbers.item()}
    for place in np.flatnonzero(~np.isfinite(numbers)):
        raise ValueError(f"{entry(name, int(place))} = {numbers[place]}")
    return {entry(name, place): number for place, number in enumerate(numbers.tolist())}


class Simulator(BaseSimulator):
    """A costly Python function, called once per point with plain numbers.

    Parameters
    ----------
    function : callable
        Takes inputs by name. Returns a dict of outputs, a sequence of them in the order of
        `outputs`, or the value itself if there is one. An output is a number, or a 1-D array of
        fixed length.
    outputs : sequence of str
    inputs : sequence of str, optional
        The inputs to pass, where the signature does not say.
    timeout : float, optional
        Seconds after which a call is ended and counts as failed. Implies `isolate`.
    isolate : bool
        Run each call in a process of its own, so that a crash in compiled code fails that
        call alone. A simulator that takes a worker down is isolated from then on anyway.
    version : str, optional
        Change it when the function changes, so that a store does not mix their runs.
    retry_on : exception class, str, or a sequence of them, optional
        Exceptions, or regular expressions on "ClassName: message", that say nothing about the
        point. The run waits and is made again. `ConnectionError` is always one.
    vector : bool
        Pass one NumPy array, in the order of `inputs`; by default, of all the problem's inputs.
    approximates : str, optional
        The name of a dearer simulator, of whose outputs this is a cheap model. The answer is
        about that one.
    stochastic : bool
        The outputs are random for fixed inputs, and Pf averages over that. The function gets an
        integer `seed`, if it has such an argument.
    gradients : bool
        The function returns ``(values, gradients)``, with ``gradients[output][input]`` in physical
        units. Any may be missing. For arrays it is an array, with the output's entries first.

    Examples
    --------
    >>> beam = al.Simulator(lambda load: {"stress": 1.6 * load}, outputs=["stress"])
    >>> problem = al.Problem(
    ...     {"load": al.normal(100, 20)}, {"yielding": "256 - stress"}, simulators={"beam": beam}
    ... )
    >>> round(al.run(problem, seed=0).beta, 1)
    3.0
    """

    def __init__(
        self,
        function: Callable[..., Any],
        outputs: str | Iterable[str],
        *,
        inputs: Iterable[str] | None = None,
        timeout: float | None = None,
        isolate: bool = False,
        version: str | None = None,
        retry_on: RetryOn = None,
        vector: bool = False,
        approximates: str | None = None,
        stochastic: bool = False,
        gradients: bool = False,
    ) -> None:
        if not callable(function):
            raise TypeError(f"Simulator: function must be callable, not {function!r}.")
        super().__init__(
            outputs, inputs, timeout, version, retry_on, approximates, stochastic, gradients
        )
        self.function, self._vector = function, bool(vector)
        self.isolate, self._takes_seed = isolate or timeout is not None, False

    def _find_inputs(self, known: Collection[str], where: str) -> tuple[str, ...]:
        self._takes_seed = self.stochastic and _has_seed(self.function)
        if self._vector:
            return self.inputs or tuple(known)
        seed = [SEED] * self._takes_seed
        if self.inputs is None:
            return tuple(n for n in arguments_of(self.function, known, seed, where) if n in known)
        try:
            taken = arguments_of(self.function, self.inputs, seed, f"{where} with inputs=")
        except TypeError:  # Compiled functions have no signature to check against.
            return self.inputs
        for name in self.inputs:
            require_known(name, taken, f"{where}: its function does not take all of inputs=")
        return self.inputs

    def identity(self) -> dict[str, Any]:
        if isinstance(self.function, Expression):
            return {**super().identity(), "expression": "".join(self.function.text.split())}
        return super().identity() | ({"order": list(self._order)} if self._vector else {})

    def call(self, point: Mapping[str, float]) -> Outcome:
        """Call the function in this process."""
        values = self.arguments(point)
        seed = values.pop(SEED, 1) if self.stochastic else None
        try:
            return self.read(self._evaluate(values, seed), point)
        except (Exception, SystemExit) as error:
            return Outcome(
                error=f"{type(error).__name__}: {error}", outage=self._outages.include(error)
            )

    def _evaluate(self, values: dict[str, Any], seed: int | None) -> Any:
        more = {SEED: seed} if self._takes_seed else {}
        if self._vector:
            return self.function(np.hstack([values[n] for n in self._order], dtype=float), **more)
        return self.function(**values, **more)


def _has_seed(function: Callable[..., Any]) -> bool:
    with contextlib.suppress(TypeError, ValueError):  # Compiled functions have no signature.
        return SEED in inspect.signature(function).parameters
    return False


class Manual(BaseSimulator):
    """A simulator that cannot be launched from here, such as a test rig."""

    def _find_inputs(self, known: Collection[str], where: str) -> tuple[str, ...]:
        return self.inputs or tuple(known)


@dataclass(frozen=True)
class Source:
    """A simulator as one problem uses it. Its `inputs` are scalars, such as an array's parts."""

    name: str
    simulator: BaseSimulator
    inputs: tuple[str, ...]
    columns: list[int]
    cost: float
