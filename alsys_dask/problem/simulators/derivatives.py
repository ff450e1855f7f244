"""The gradients that a simulator returns, as named numbers beside its outputs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from alsys_dask._typing import Array
from alsys_dask.problem.checks import suggestion
from alsys_dask.problem.entries import entries_of, size_in
from alsys_dask.problem.inputs.arrays import ArrayInput, Field, split_entry

# The step in a field's terms, which are standard normal.
_TERM_STEP = 1e-4


def derivative_name(output: str, given: str) -> str:
    """Return the name, in a run's outputs and in tables, of an output's derivative by an input."""
    return f"d{output}/d{given}"


def read_gradients(
    gradients: Any,
    outputs: Mapping[str, float],
    declared: Sequence[str],
    inputs: Sequence[str],
    arrays: Mapping[str, ArrayInput],
    point: Mapping[str, float],
) -> dict[str, float]:
    """Return the finite derivatives by name; raise ValueError for what cannot be read.

    Parameters
    ----------
    gradients : dict
        ``gradients[output][input]``: a number, or an array with an axis for the output's entries
        and then one for the input's. One array may stand for all inputs, in their order. With one
        output, its own gradient will do.
    outputs : dict
        The numbers that came back for the `declared` outputs.
    inputs, arrays, point
        What the simulator takes, those of them that are arrays, and where it ran.
    """
    if gradients is None:
        return {}
    is_by_input = not hasattr(gradients, "items") or any(name in inputs for name in gradients)
    if len(declared) == 1 and is_by_input:
        gradients = {declared[0]: gradients}
    if not hasattr(gradients, "items"):
        raise ValueError(f"gradients that are no dict by output, but {gradients!r:.60}")
    found = {}
    for output, own in gradients.items():
        if output not in declared:
            raise ValueError(f"a gradient of {output!r}. {suggestion(str(output), declared)}")
        rows = entries_of(output, size_in(outputs, output))
        if own is None or not rows:
            continue
        by_input = own if hasattr(own, "items") else _split(own, output, len(rows), inputs, arrays)
        for given, value in by_input.items():
            if given not in inputs and (split_entry(str(given)) or [None])[0] not in arrays:
                raise ValueError(f"a derivative by {given!r}. {suggestion(str(given), inputs)}")
            if value is None:
                continue
            array = arrays.get(given)
            table = _table(value, derivative_name(output, given), len(rows), array)
            columns = list(array.parts(given)) if array else [given]
            if isinstance(array, Field):
                table = table @ _by_terms(array, np.array([point[term] for term in columns]))
            for i, j in np.argwhere(np.isfinite(table)).tolist():
                found[derivative_name(rows[i], columns[j])] = float(table[i, j])
    return found


def _table(value: Any, name: str, rows: int, array: ArrayInput | None) -> Array:
    shape = rows, array.size if array else 1
    try:
        table = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} = {value!r:.60}") from None
    if table.squeeze().shape != tuple(size for size in shape if size != 1):
        raise ValueError(f"{name} of shape {table.shape}, and not {shape}")
    return table.reshape(shape)


def _split(
    vector: Any, output: str, rows: int, inputs: Sequence[str], arrays: Mapping[str, ArrayInput]
) -> dict[str, Array]:
    sizes = [arrays[name].size if name in arrays else 1 for name in inputs]
    table = _table(vector, f"a gradient of {output}", rows, ArrayInput([None] * sum(sizes)))
    return dict(zip(inputs, np.split(table, np.cumsum(sizes)[:-1], axis=1), strict=True))


def _by_terms(field: Field, terms: Array) -> Array:
    """The derivatives of a field's values by its terms; shape (size, terms)."""
    steps = _TERM_STEP * np.eye(len(terms))
    return (field.values(terms + steps) - field.values(terms - steps)).T / (2 * _TERM_STEP)
