"""A confidence bound on Pf from Poisson walks on sample paths (Perrin 2021)."""

import math
from dataclasses import dataclass

import numpy as np

from alsys_dask._typing import Array
from alsys_dask.learning.assessment import BAND
from alsys_dask.learning.model import WORST
from alsys_dask.learning.paths import PathBasis
from alsys_dask.learning.state import State
from alsys_dask.problem.checks import InputError, positive, whole
from alsys_dask.problem.systems import System
from alsys_dask.sampling.chunks import ChunkMap, one_thread, stream
from alsys_dask.sampling.walks import bound_rank, least_repetitions, walk_estimates

# Repetitions with few walks are advanced together, up to this many walks in all.
_WALKS_TOGETHER = 3000
_CHECK_SIZE = 5000


@dataclass(frozen=True)
class Bound:
    """With confidence 1 - beta, `value` is beyond the (1 - alpha) quantile of Pf.

    Attributes
    ----------
    value : float
    estimates : tuple of float
        One for each repetition, ascending.
    rank : int
        The place of `value` among them, from 1.
    """

    value: float
    estimates: tuple[float, ...]
    rank: int


def check_risks(alpha: float, beta: float) -> None:
    """Refuse risks that are not probabilities."""
    for name, risk in (("alpha", alpha), ("beta", beta)):
        if not 1e-4 <= positive(risk, name) < 1:
            raise InputError(f"{name} is a risk between 1e-4 and 1, such as 0.1, not {risk}.")


def bound(
    state: State,
    system: System,
    *,
    alpha: float,
    beta: float,
    walks: int,
    repetitions: int | None,
    seed: int,
    mapper: ChunkMap,
    row: int = WORST,
) -> Bound:
    """Return the upper bound, or with `row` BEST the matching lower one."""
    check_risks(alpha, beta)
    walks = whole(walks, "walks", least=20)
    count = (
        least_repetitions(alpha, beta) if repetitions is None else whole(repetitions, "repetitions")
    )
    rank = bound_rank(count, alpha, beta)
    together = max(_WALKS_TOGETHER // walks, 1)
    with one_thread():
        job = _Repetitions(state, system, row, walks, count, together, seed)
    table = mapper(job, range(math.ceil(count / together)), together)
    estimates = tuple(sorted(table.ravel()[:count].tolist()))
    rank = rank if row == WORST else count + 1 - rank
    return Bound(estimates[rank - 1], estimates, rank)


class _Repetitions:
    """The job of one chunk: draw some paths of every response, and walk on the system of each."""

    def __init__(
        self,
        state: State,
        system: System,
        row: int,
        walks: int,
        count: int,
        together: int,
        seed: int,
    ) -> None:
        self._model, self._system, self._row = state.model, system, row
        self._walks, self._together, self._seed = walks, together, seed
        self._count = count
        rng, parts = stream(seed, "support"), []
        for k in (BAND, 2 * BAND):
            doubtful = state.assess(k, (system,)).candidates[0].points
            parts.append(doubtful[rng.permutation(len(doubtful))[:400]])
        support = self._model.points(np.vstack(parts))
        self._bases = {
            name: PathBasis(self._model.responses[name], support)
            for name in self._model.depends_on(system.names)
        }
        self._proposal = state.assess(2 * BAND, (system,)).proposal

    def __call__(self, chunk: int) -> Array:
        model, rng = self._model, stream(self._seed, "walks", chunk)
        count = min(self._together, self._count - chunk * self._together)
        draws = {n: rng.standard_normal((count, basis.rank)) for n, basis in self._bases.items()}
        # What a path leaves out always counts against the bound, by a deviation or more.
        margins = np.maximum(np.abs(rng.standard_normal(count)), 1)

        def level(u: Array, owner: Array) -> Array:
            points, prediction = model.points(u), {}
            for name, basis in self._bases.items():
                path, left_out = basis.evaluate(points, draws[name][owner])
                prediction[name] = path, left_out * margins[owner]
            names = self._system.names
            return self._system.value(
                {g: model.band(g, points, prediction, 1)[self._row] for g in names}
            )

        estimates = walk_estimates(level, model.space.dimension, count, self._walks, rng)
        # Walks can all be drawn into a dip that never fails, and miss a region elsewhere. Where
        # importance sampling of the same path shows that they did, its estimate stands instead.
        population = self._proposal.draw(min(_CHECK_SIZE, 10 * self._walks), rng)
        for i in range(count):
            fails = level(population.points, np.full(len(population.points), i)) <= 0
            check, variance = population.estimate(fails)
            if 0 < check < 1:
                spread = math.sqrt(variance / check**2 - math.log(check) / self._walks)
                if math.log(check / estimates[i]) > 3 * spread:
                    estimates[i] = check
        return np.pad(estimates, (0, self._together - count))
