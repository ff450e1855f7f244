"""`fit`: from measurements, in memory or in a table, to a distribution."""

import os
import sys
from dataclasses import replace
from typing import Any

import numpy as np

from alsys_dask._typing import Array
from alsys_dask.problem.checks import InputError
from alsys_dask.problem.laws.measured import Fitted, fitted
from alsys_dask.problem.text import folded
from alsys_dask.tables.table import read_table


def fit(values: Any, family: str | None = None, *, column: str | None = None) -> Fitted:
    """Fit a distribution to measurements, by maximum likelihood.

    Parameters
    ----------
    values : sequence of float, path or DataFrame
        The measurements, or a CSV or xlsx file that holds them. Gaps are passed over.
    family : {"normal", "lognormal", "gumbel", "weibull", "gamma", "frechet", "exponential"}
        By default, that of the first six with the least AIC. The choice is then printed, with how
        much the runners-up differ in the tails.
    column : str, optional
        The heading of the measurements, in a table that has several columns.

    Returns
    -------
    A frozen SciPy distribution, with its `family`.

    Examples
    --------
    >>> cores = [31.2, 35.8, 33.1, 29.9, 38.4, 34.0, 32.5, 36.7, 30.8, 33.9]
    >>> law = al.fit(cores, "lognormal")
    >>> print(f"{law.mean():.3g}")
    33.6
    """
    found = fitted(measurements(values, column), None if family is None else folded(str(family)))
    if family is None:
        print(f"Chosen by AIC: {found}", file=sys.stderr)
    return found


def measurements(data: Any, column: str | None, likely: str | None = None) -> Array:
    """Return the numbers in a sequence, or in a table's named, `likely` or only column; (n,)."""
    if isinstance(data, str | os.PathLike) or hasattr(data, "columns") or column is not None:
        values = _column(data, column, likely)
    else:
        try:
            values = np.array(list(data), dtype=float).squeeze()
        except (TypeError, ValueError) as error:
            raise InputError(f"fit: the values must be a list of numbers ({error}).") from None
        if values.ndim > 1:
            raise InputError(f"fit takes one input's values, not an array of shape {values.shape}.")
    if np.isinf(values).any():
        raise InputError("fit: one of the values is infinite.")
    return values[~np.isnan(values)]


def _column(data: Any, column: str | None, likely: str | None) -> Array:
    name = column or likely
    table = read_table(data, [name] if name else [])
    if name and (column or table.columns):
        table.require(name, "with the measurements")
        return table.numbers(name)
    if len(table.others) != 1:
        raise table.error(f"say which column to fit; it has {', '.join(table.others) or 'none'}.")
    ((heading, cells),) = table.others.items()
    if not any(map(str.isalpha, heading.lower().replace("e", ""))) and heading.lower() != "e":
        # A bare list has no heading, but a DataFrame made from one has a 0 there.
        bare = not hasattr(data, "columns")
        cells, table.rows = [heading] * bare + cells, [1] * bare + table.rows
        heading = "The value"
    try:
        return replace(table, columns={heading: cells}, others={}).numbers(heading)
    except InputError as error:
        raise InputError(f"{error} If the table has several columns, say which to fit.") from None
