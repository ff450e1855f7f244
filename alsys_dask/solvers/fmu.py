"""A Functional Mock-up Unit as a simulator, through FMPy."""

import hashlib
import math
import os
import tempfile
import threading
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from alsys_dask.problem.checks import InputError, finite, named, positive, require_known
from alsys_dask.problem.simulators.base import SEED, Simulator
from alsys_dask.solvers.extras import optional

_TAKES: dict[str, Any] = {"last": lambda x: x[-1], "max": np.max, "min": np.min, "all": np.asarray}
# FMPy changes the working folder to load a unit, and many units keep global state.
_ONE_AT_A_TIME = threading.Lock()


class FMU(Simulator):
    """A Functional Mock-up Unit, simulated from its start for each point. Needs the extra `fmu`.

    Parameters
    ----------
    path : path
        The .fmu file, which workers must see at the same place.
    outputs : sequence of str, or dict
        Variables, each read at the end; or a name to a variable, or to a dict of `variable` and
        `take`: "last", "max", "min", or "all" for the time history.
    inputs : sequence of str, or dict, optional
        Inputs that set the variables of the same names, or an input's name to its variable. By
        default, each input that is named like a parameter or an input of the unit.
    start_values : dict, optional
        Fixed values of further variables.
    stop_time, step : float, optional
        The end of the simulation and the interval between samples; by default the unit's own.
    isolate : bool
        Run each call in a process of its own, which takes about a second to start.
    timeout, version, approximates, stochastic
        As for `Simulator`. A stochastic unit gets a `seed`, if it has such a parameter.

    Examples
    --------
    >>> spring = al.FMU("oscillator.fmu", {"peak": {"variable": "x", "take": "max"}}, stop_time=2)
    >>> inputs = {"k": al.lognormal(mean=40, cov=0.1), "force": al.gumbel(mean=10, std=2)}
    >>> al.Problem(inputs, {"stroke": "1 - peak"}, simulators={"spring": spring})
    <Problem with 2 random inputs; system: stroke>
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        outputs: str | Iterable[str] | Mapping[str, Any],
        *,
        inputs: Iterable[str] | Mapping[str, str] | None = None,
        start_values: Mapping[str, Any] | None = None,
        stop_time: float | None = None,
        step: float | None = None,
        timeout: float | None = None,
        isolate: bool = True,
        version: str | None = None,
        approximates: str | None = None,
        stochastic: bool = False,
    ) -> None:
        super().__init__(
            FMU._simulate, outputs, inputs=inputs, timeout=timeout, isolate=isolate,
            version=version, approximates=approximates, stochastic=stochastic,
        )  # fmt: skip
        self._path = Path(path).expanduser().absolute()
        description = _describe(self._path)
        variables = description.modelVariables
        self._matched = [v.name for v in variables if v.causality in ("parameter", "input")]
        states = (v.name for v in variables if v.initial == "exact" and v.variability != "constant")
        self._settable = {*self._matched, *states}
        given = outputs if isinstance(outputs, Mapping) else {}
        names = [variable.name for variable in variables]
        self._readers = {n: _reader(n, given.get(n, n), names) for n in self.outputs}
        self._renamed = dict(inputs) if isinstance(inputs, Mapping) else {}
        self._fixed = dict(named(start_values or {}, "start_values"))
        for name in [*self._fixed, *(self._renamed.get(n, n) for n in self.inputs or ())]:
            require_known(
                name, self._settable, f"The variables of {self._path.name} that can be set"
            )
        usual = description.defaultExperiment
        start, stop = (getattr(usual, end, None) for end in ("startTime", "stopTime"))
        stop = stop if stop_time is None else finite(stop_time, "stop_time")
        self._stop = float(start or 0) + 1 if stop is None else float(stop)
        if self._stop < float(start or 0):
            raise InputError(f"stop_time must not be before the unit's start, {start or 0}.")
        self._step = None if step is None else positive(step, "step")
        with self._path.open("rb") as file:
            self._digest = hashlib.file_digest(file, "sha256").hexdigest()

    def _find_inputs(self, known: Collection[str], where: str) -> tuple[str, ...]:
        found = self.inputs or tuple(name for name in known if name in self._matched)
        if not found:
            raise InputError(
                f"{where}: no input is named like a parameter of {self._path.name} "
                f"({', '.join(self._matched[:12])}). Map them with inputs=."
            )
        for name in (name for name in found if self._renamed.get(name, name) in self._fixed):
            raise InputError(f"{where}: {name!r} is an input, and among start_values too.")
        return found

    def identity(self) -> dict[str, Any]:
        settings = [self._readers, self._renamed, self._fixed, self._stop, self._step]
        model = {"model": f"FMU {self._path.name}", "files": self._digest}
        return super().identity() | model | {"settings": repr(settings)}

    def _evaluate(self, values: dict[str, Any], seed: int | None) -> Any:
        with _ONE_AT_A_TIME, tempfile.TemporaryDirectory(prefix="alsys-fmu-") as folder:
            return self._simulate(values, seed, folder)

    def _simulate(self, values: dict[str, Any], seed: int | None, folder: str) -> dict[str, Any]:
        fmpy, times = optional("fmpy", "fmu"), [-math.inf]

        def advances(time: float, _: object) -> bool:
            """FMPy would try a discarded step again for ever."""
            times.append(time)
            return len(times) < 100 or time > times[-100]

        given = {self._renamed.get(name, name): value for name, value in values.items()}
        given |= {SEED: seed} if seed is not None and SEED in self._settable else {}
        # Events come at times that differ between runs, and a history must keep its length.
        sampled = any(take == "all" for _, take in self._readers.values())
        history = fmpy.simulate_fmu(
            fmpy.extract(self._path, folder), validate=False, stop_time=self._stop,
            output_interval=self._step, record_events=not sampled,
            start_values=self._fixed | given, step_finished=advances,
            output=list({variable for variable, _ in self._readers.values()}),
        )  # fmt: skip
        # What a unit that gave up has recorded looks like any other history.
        reached = history["time"]
        if self._stop - reached[-1] >= max(np.diff(reached).max(initial=0) * (1 - 1e-6), 1e-12):
            raise RuntimeError(f"the unit stopped at time {reached[-1]:g} of {self._stop:g}")
        return {n: _TAKES[take](history[name]) for n, (name, take) in self._readers.items()}


def _describe(path: Path) -> Any:
    fmpy = optional("fmpy", "fmu")
    if not path.is_file():
        raise InputError(f"The FMU {path} was not found.")
    try:
        description = fmpy.read_model_description(path, validate=False)
        platforms = fmpy.supported_platforms(path)
    except Exception as error:
        raise InputError(f"{path} cannot be read as an FMU: {error}") from None
    if fmpy.platform not in platforms:
        own = ", ".join(platforms) or "none"
        raise InputError(f"{path.name} has no binary for {fmpy.platform}; it has {own}.")
    return description


def _reader(name: str, given: Any, variables: list[str]) -> tuple[str, str]:
    """An output's variable, and what is taken of its history."""
    where = f"Output {name!r}"
    settings = {"variable": given} if isinstance(given, str) else named(given, where)
    for key in settings:
        require_known(key, ("variable", "take"), where)
    require_known(variable := settings.get("variable", name), variables, where)
    require_known(take := settings.get("take", "last"), _TAKES, f"{where}: take")
    return variable, take
