"""Which designs meet every constraint."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from alsys_dask._typing import Array
from alsys_dask.learning.nested import chance_of_holding
from alsys_dask.learning.state import State
from alsys_dask.problem.checks import InputError, named, require_known
from alsys_dask.problem.inputs import Points


@dataclass(frozen=True, eq=False)
class Domain:
    """The admissible domain, as far as the runs have shown it.

    Attributes
    ----------
    calls : dict
    cost : float
        The calls' total cost.
    reason : str
        Why the search stopped.
    """

    calls: dict[str, int]
    cost: float
    reason: str
    _state: State = field(repr=False)

    def probability(self, points: Mapping[str, ArrayLike]) -> Array:
        """Return the probability that each design meets every constraint (Perrin 2016, eq. 13).

        `points` maps each random input's name to its values; they are broadcast together.
        """
        space = self._state.space
        given = named(dict(points), "points")
        for name in given:
            require_known(name, space.names, "points, which must name random inputs")
        if missing := [name for name in space.names if name not in given]:
            raise InputError(f"points has no values for {', '.join(missing)}.")
        if not self._state.can_model:
            raise InputError(
                "There are too few runs for a surrogate of each check; raise max_cost."
            )
        columns = np.broadcast_arrays(*(np.asarray(given[n], dtype=float) for n in space.names))
        x = np.column_stack([column.ravel() for column in columns])
        if not np.isfinite(x).all():
            raise InputError("points must all be finite numbers.")
        model = self._state.model
        chance = chance_of_holding(model, model.formulas, Points.at(space, x))[0]
        return chance.reshape(columns[0].shape)
