"""Earlier runs, matched to a problem's simulators by column name."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from alsys_dask._typing import Array
from alsys_dask.learning.fitting import locate
from alsys_dask.learning.runs import Run
from alsys_dask.problem.checks import InputError, require_known, suggestion
from alsys_dask.problem.problem import Problem, Source
from alsys_dask.surrogates.preparation import coincident

# Values at one point that differ by more than this part of the output's range contradict.
_CLEARLY_DIFFERENT = 0.02


def earlier_runs(data: Any, problem: Problem) -> list[Run]:
    """Return the runs in a CSV file, a DataFrame or a Dataset, numbered below 1."""
    table = _table(data)
    found: list[Run] = []
    for source in problem._sources.values():
        outputs = [name for name in source.simulator.outputs if name in table]
        if outputs:
            found += _runs_of(table, source, outputs, problem)
    if not found:
        raise InputError(
            f"data holds no run: no column has values for any of {', '.join(problem._source_of)}."
        )
    known = {*problem.inputs, *problem._source_of}
    if extra := [name for name in table if name not in known]:
        warnings.warn(f"data: ignoring the columns {', '.join(extra)}.", stacklevel=2)
    return [replace(run, number=i - len(found)) for i, run in enumerate(found)]


def read_points(data: Any, names: Sequence[str]) -> dict[str, Array]:
    """Return the named columns of a table."""
    table = _table(data)
    for name in names:
        require_known(name, table, f"{data}, which needs a column for each random input")
    return {name: _numbers(table, name) for name in names}


def _table(data: Any) -> dict[str, list[Any]]:
    # These are slow to import, and most studies have no table.
    import pandas as pd

    from alsys_dask.learning.dataset import runs_in

    if isinstance(data, str | os.PathLike):
        try:
            data = pd.read_csv(data, dtype=str, skipinitialspace=True)
        except (OSError, ValueError) as error:
            raise InputError(f"data: cannot read {os.fspath(data)}: {error}") from None
    elif hasattr(data, "data_vars"):
        if "alsys_dask_version" in data.attrs:
            return _table(pd.DataFrame([run.point | run.outputs for run in runs_in(data)]))
        data = data.to_dataframe().reset_index()
    if not isinstance(data, pd.DataFrame):
        raise TypeError("data must be a CSV path, a pandas DataFrame or an xarray Dataset.")
    if data.columns.has_duplicates:
        raise InputError(
            f"data: the column {data.columns[data.columns.duplicated()][0]!r} repeats."
        )
    cells = data.astype(object).where(data.notna(), None)
    return {str(name).strip(): cells[name].tolist() for name in data}


def _numbers(table: dict[str, list[Any]], name: str) -> Array:
    values = np.full(len(table[name]), np.nan)
    for row, cell in enumerate(table[name]):
        try:
            values[row] = np.nan if cell is None else float(cell)
        except (TypeError, ValueError):
            raise InputError(f"data: {name} is {cell!r} in row {row + 1}, not a number.") from None
    return values


def _runs_of(
    table: dict[str, list[Any]], source: Source, outputs: list[str], problem: Problem
) -> list[Run]:
    constants = problem._space.constants
    for name in source.inputs:
        if name not in table and name not in constants:
            raise InputError(
                f"data: no column {name!r}, which {source.name!r} needs. {suggestion(name, table)}"
            )
    columns = {name: _numbers(table, name) for name in (*source.inputs, *outputs) if name in table}
    rows = np.flatnonzero(np.any([np.isfinite(columns[name]) for name in outputs], axis=0))
    runs = []
    for row in rows:
        cells = {name: float(column[row]) for name, column in columns.items()}
        point = {name: cells[name] if name in cells else constants[name] for name in source.inputs}
        if missing := [name for name, value in point.items() if not np.isfinite(value)]:
            raise InputError(f"data: row {row + 1} has {outputs[0]} but no {missing[0]}.")
        values = {name: cells[name] for name in outputs if np.isfinite(cells[name])}
        runs.append(Run(0, source.name, point, "data", values))
    if runs:
        _refuse_contradictions(runs, rows, source, problem)
    return runs


def _refuse_contradictions(runs: list[Run], rows: Array, source: Source, problem: Problem) -> None:
    space = problem._space
    spreads = [space.marginals[column].spread for column in source.columns]
    fixed = [[run.point[name] for name in source.inputs if name in space.constants] for run in runs]
    labels = coincident(np.hstack([locate(space, source, runs)[0] / spreads, fixed]))
    for output in source.simulator.outputs:
        values = [run.outputs[output] for run in runs if output in run.outputs]
        limit = _CLEARLY_DIFFERENT * max(np.ptp(values), np.abs(values).mean() / 4) if values else 0
        first: dict[int, int] = {}
        for i, run in enumerate(runs):
            if output in run.outputs:
                j = first.setdefault(labels[i], i)
                if abs(run.outputs[output] - runs[j].outputs[output]) > limit:
                    raise InputError(
                        f"data: rows {rows[j] + 1} and {rows[i] + 1} are the same point, "
                        f"{run.point}, but {output} is {runs[j].outputs[output]} in one and "
                        f"{run.outputs[output]} in the other. Remove the wrong one."
                    )
