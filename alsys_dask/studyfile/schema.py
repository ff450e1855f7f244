"""The keys of a study file, and their types."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from alsys_dask.problem.checks import InputError, require_known


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class SimulatorTable(Table):
    inputs: list[str] | None = None
    timeout: float | None = None
    version: str | int | None = None


class FunctionTable(SimulatorTable):
    function: str
    outputs: list[str]
    isolate: bool = False


class CommandTable(SimulatorTable):
    command: list[str] | str
    templates: dict[str, str] = {}
    outputs: dict[str, dict[str, str]]
    files: list[str] = []
    env: dict[str, str | int | float] = {}
    shell: bool = False
    keep: str = "all"


class RunTable(Table):
    method: str | None = None
    surrogate: str | None = None
    tolerance: float | None = None
    budget: int | None = None
    seed: int | None = None
    batch: int | None = None
    synchronous: bool | None = None
    store: str | None = None
    data: str | None = None
    on_error: str | None = None
    progress: bool | None = None


class ClusterTable(Table):
    scheduler: str | None = None
    jobs: int | None = None
    cores: int | None = None
    per_job: int | None = None
    memory: str | None = None
    walltime: str | None = None
    queue: str | None = None
    account: str | None = None
    interface: str | None = None
    adaptive: bool | None = None
    prologue: list[str] | None = None
    directives: list[str] | None = None
    options: dict[str, Any] | None = None


class StudyFile(Table):
    system: str | None = None
    events: dict[str, str] | None = None
    inputs: dict[str, Any]
    correlation: dict[str, dict[str, float]] = {}
    correlation_kind: str = "pearson"
    simulators: dict[str, dict[str, Any]] = {}
    limit_states: dict[str, str]
    costs: dict[str, float] = {}
    run: dict[str, Any] = {}
    cluster: dict[str, Any] | None = None


T = TypeVar("T", bound=Table)


def read_table(kind: type[T], given: Mapping[str, Any], where: str) -> T:
    """Check a table, and name the key at fault."""
    for key in given:
        require_known(key, kind.model_fields, where or "top level")
    try:
        return kind.model_validate(given)
    except ValidationError as error:
        fault = error.errors()[0]
        # For a choice of types, pydantic ends the location with the type that it tried.
        path = [str(part) for part in fault["loc"] if part not in ("str", "list[str]")]
        key = ".".join(filter(None, [where, *path]))
        if fault["type"] == "missing":
            raise InputError(f"{key} is missing.") from None
        expected = fault["msg"].removeprefix("Input ").replace("valid dictionary", "table")
        raise InputError(f"{key} {expected}, not {fault['input']!r}.") from None
