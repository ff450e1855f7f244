"""Reading a study file."""

import contextlib
import inspect
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scipy import stats

from alsys_dask.backends.cluster import Cluster
from alsys_dask.problem import distributions
from alsys_dask.problem.checks import InputError, finite, require_known
from alsys_dask.problem.limits import STUDY_BYTES
from alsys_dask.problem.problem import Problem
from alsys_dask.problem.simulators import BaseSimulator, Manual, Simulator
from alsys_dask.problem.text import decode, folded, read_bytes
from alsys_dask.solvers.command import Command
from alsys_dask.studyfile import syntax
from alsys_dask.studyfile.functions import FileFunction
from alsys_dask.studyfile.schema import (
    ClusterTable,
    CommandTable,
    FunctionTable,
    ManualTable,
    RunTable,
    StudyFile,
    keywords,
    read_table,
    respelled,
)

_LOGIC = r"(series|parallel|at_least)\s*\("
_FAMILIES = ("normal", "lognormal", "gumbel", "weibull", "uniform", "exponential")


@dataclass(frozen=True)
class Study:
    """A problem, the arguments of `run` that its file sets, and the cluster it describes."""

    problem: Problem
    settings: dict[str, Any]
    cluster: Cluster | None


@contextlib.contextmanager
def _at(where: object) -> Iterator[None]:
    """Say where in the file an error arose."""
    try:
        yield
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{where}: {error}") from None


def read_study(path: str | os.PathLike[str]) -> Study:
    """Read a study file, whose paths are relative to that file.

    Returns
    -------
    Study
        For ``al.run(study.problem, client=study.cluster, **study.settings)``.
    """
    path = Path(path).expanduser()
    directory = path.absolute().parent
    content = read_bytes(path, STUDY_BYTES, "The study file")
    with _at(path):
        given = read_table(StudyFile, syntax.parse(decode(content), StudyFile.model_fields), "")
        inputs = {name: _input(f"inputs.{name}", value) for name, value in given.inputs.items()}
        pairs = {
            (first, second): value
            for first, row in respelled(given.correlation, inputs, "correlation").items()
            for second, value in respelled(row, inputs, f"correlation.{first}").items()
        }
        # The system, written after a table, would be read as one more limit state.
        if "system" in given.limit_states and re.search(_LOGIC, given.limit_states["system"]):
            raise InputError("limit_states: system belongs at the top, before any [table].")
        problem = Problem(
            inputs,
            given.limit_states,
            simulators={
                name: _simulator(f"simulators.{name}", table, directory)
                for name, table in given.simulators.items()
            },
            system=given.system,
            events=given.events,
            correlation=pairs,
            correlation_kind=given.correlation_kind,
            costs=respelled(given.costs, {**given.simulators, **given.limit_states}, "costs"),
        )
        settings = read_table(RunTable, given.run, "run").model_dump(exclude_none=True)
        cluster = None
        if given.cluster is not None:
            table = read_table(ClusterTable, given.cluster, "cluster")
            with _at("cluster"):
                cluster = Cluster(**table.model_dump(exclude_none=True))
    settings.setdefault("store", f"{path.stem}.store")
    for key in {"store", "data"} & settings.keys():
        settings[key] = directory / Path(settings[key]).expanduser()
    return Study(problem, settings, cluster)


def _input(where: str, given: Any) -> Any:
    if not isinstance(given, dict):
        if where in ("inputs.system", "inputs.correlation_kind") and isinstance(given, str):
            raise InputError(f"{where}: this key belongs at the top, before any [table].")
        return finite(given, f"{where}, which is no table with a distribution,")
    parameters = keywords(given, dict.fromkeys(map(folded, given)), where)
    family = parameters.pop("distribution", None)
    if not isinstance(family, str):
        for key in parameters:
            require_known(key, ("distribution", "mean", "std", "cov", "low", "high"), where)
        raise InputError(f"{where} needs a distribution: {', '.join(_FAMILIES)}.")
    if family.startswith("scipy."):
        name = family.rpartition(".")[2]
        known = [k for k, v in vars(stats).items() if isinstance(v, stats.rv_continuous)]
        require_known(name, known, f"{where}.distribution")
        make = getattr(stats, name)
        required = (make.shapes or "").replace(",", " ").split()
        allowed = [*required, "loc", "scale"]
    else:
        require_known(family, _FAMILIES, f"{where}.distribution")
        make = getattr(distributions, family)
        signature = inspect.signature(make).parameters
        allowed = list(signature)
        required = [key for key in allowed if signature[key].default is inspect.Parameter.empty]
    parameters = respelled(parameters, dict.fromkeys([*allowed, "low", "high"]), where)
    for key, value in parameters.items():
        finite(value, f"{where}.{key}")
    for key in required:
        if key not in parameters:
            raise InputError(f"{where}.{key} is missing.")
    bounds = {key: parameters.pop(key) for key in {"low", "high"} - {*allowed} if key in parameters}
    with _at(where):
        distribution = make(**parameters)
        return distributions.truncated(distribution, **bounds) if bounds else distribution


def _simulator(where: str, given: dict[str, Any], directory: Path) -> BaseSimulator:
    given = keywords(given, {**FunctionTable.model_fields, **CommandTable.model_fields}, where)
    if "function" in given and "command" in given:
        raise InputError(f"{where} needs either a function or a command.")
    if given.keys() <= ManualTable.model_fields.keys():
        settings = read_table(ManualTable, given, where).model_dump()
        with _at(where):
            return Manual(**settings)
    if "function" not in given:
        settings = read_table(CommandTable, given, where).model_dump()
        settings["outputs"] = {
            name: keywords(output, ("file", "pattern", "match"), f"{where}.outputs.{name}")
            for name, output in settings["outputs"].items()
        }
        with _at(where):
            return Command(**settings, directory=directory)
    settings = read_table(FunctionTable, given, where).model_dump()
    with _at(where):
        return Simulator(FileFunction.named(settings.pop("function"), directory), **settings)
