"""Reading a study file."""

import contextlib
import inspect
import os
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scipy import stats

from alsys_dask.execution.cluster import Cluster
from alsys_dask.execution.command import Command
from alsys_dask.problem import distributions
from alsys_dask.problem.checks import InputError, finite, require_known
from alsys_dask.problem.problem import Problem
from alsys_dask.problem.simulators import BaseSimulator, Simulator
from alsys_dask.studyfile.functions import FileFunction
from alsys_dask.studyfile.schema import (
    ClusterTable,
    CommandTable,
    FunctionTable,
    RunTable,
    StudyFile,
    read_table,
)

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
    except (TypeError, ValueError) as error:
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
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"The study file {path} cannot be read: {error.strerror}.") from None
    with _at(path):
        given = read_table(StudyFile, tomllib.loads(content.decode("utf-8-sig")), "")
        problem = Problem(
            {name: _input(f"inputs.{name}", value) for name, value in given.inputs.items()},
            given.limit_states,
            simulators={
                name: _simulator(f"simulators.{name}", table, directory)
                for name, table in given.simulators.items()
            },
            system=given.system,
            events=given.events,
            correlation={(a, b): r for a, row in given.correlation.items() for b, r in row.items()},
            correlation_kind=given.correlation_kind,
            costs=given.costs,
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
    parameters = dict(given)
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
    for key in parameters:
        require_known(key, [*allowed, "low", "high"], where)
        finite(parameters[key], f"{where}.{key}")
    for key in required:
        if key not in parameters:
            raise InputError(f"{where}.{key} is missing.")
    bounds = {key: parameters.pop(key) for key in {"low", "high"} - {*allowed} if key in parameters}
    with _at(where):
        distribution = make(**parameters)
        return distributions.truncated(distribution, **bounds) if bounds else distribution


def _simulator(where: str, given: dict[str, Any], directory: Path) -> BaseSimulator:
    for key in given:
        require_known(key, {**FunctionTable.model_fields, **CommandTable.model_fields}, where)
    if ("function" in given) == ("command" in given):
        raise InputError(f"{where} needs either a function or a command.")
    if "command" in given:
        settings = read_table(CommandTable, given, where).model_dump()
        with _at(where):
            return Command(**settings, directory=directory)
    settings = read_table(FunctionTable, given, where).model_dump()
    with _at(where):
        return Simulator(FileFunction.named(settings.pop("function"), directory), **settings)
