"""The learning function: the misclassification probability that a run removes, over its cost."""

from collections.abc import Sequence

import numpy as np

from alsys_dask import tuning
from alsys_dask._typing import Array
from alsys_dask.estimation.effects import misclassification_shares
from alsys_dask.estimation.scoring import Candidates
from alsys_dask.learning.state import State
from alsys_dask.metamodel.responses import validity_name
from alsys_dask.problem.inputs import Points
from alsys_dask.problem.systems import System
from alsys_dask.results import Proposal
from alsys_dask.sampling.geometry import clusters

# A larger batch is chosen in several goes, each on fresh candidates.
_MOST_PICKS = 128


class _Misclassification:
    """One response's share of the misclassification at each point, and how runs reduce it."""

    def __init__(self, shares: Array, covariance: Array, noise: float, yields: Array) -> None:
        """Rows of `covariance` beyond the candidates are runs that are already pending.

        `yields` is the part of its promise that a run at each candidate keeps.
        """
        self._yields = yields
        m, variances = len(shares), np.maximum(covariance.diagonal(), 0)
        self._floor = noise**2 + 1e-6 * float(variances[:m].mean()) + 1e-300
        self._shares, self._covariance = shares.copy(), covariance[:m, :m].copy()
        if len(covariance) > m:
            # Eigenvalues, since pending runs may coincide, and rounding may leave some negative.
            values, vectors = np.linalg.eigh(covariance[m:, m:])
            kept = values > 0
            factor = covariance[:m, m:] @ vectors[:, kept] / np.sqrt(values[kept] + self._floor)
            explained = np.einsum("ij,ij->i", factor, factor) / (variances[:m] + self._floor)
            self._shares *= np.sqrt(1 - np.minimum(explained, 1))
            self._covariance -= factor @ factor.T

    def gains(self) -> Array:
        """Return the misclassification probability that a run at each point removes; (m,)."""
        rows = np.flatnonzero(self._shares)
        variances = np.maximum(self._covariance.diagonal(), 0) + self._floor
        explained = self._covariance[rows] ** 2 / variances / variances[rows, None]
        # The band at a point narrows as the standard deviation does.
        return self._shares[rows] @ (1 - np.sqrt(1 - np.minimum(explained, 1))) * self._yields

    def observe(self, row: int) -> None:
        """Condition on a run whose value is not known yet; the covariance does not need it."""
        variances = np.maximum(self._covariance.diagonal(), 0) + self._floor
        column = self._covariance[:, row] / np.sqrt(variances[row])
        explained = np.minimum(column**2 / variances, 1)
        self._shares *= np.sqrt(1 - explained)
        self._covariance -= np.outer(column, column)


def choose(
    state: State,
    pools: Sequence[tuple[System, Candidates, float]],
    count: int,
    purpose: str,
    widen: float = tuning.WIDENING,
) -> list[Proposal]:
    """Pick up to `count` runs, each given the pending runs and the picks before it.

    Parameters
    ----------
    pools : sequence
        For each event: its system, the points of its margin, and its weight.
    widen : float
        Factor on the standard deviations, so that draws reach the edge of the band.
    """
    count = min(count, _MOST_PICKS)
    u, shares = _shares(state, pools, 250 + 4 * count, widen)
    if not shares:
        return []
    model, z = state.model, state.space.scores(u)
    risks: dict[str, list[_Misclassification]] = {}
    allowed = {}
    for name, share in shares.items():
        response = model.responses[name]
        source = state.sources[response.simulator]
        pending = state.space.completed(state.log.pending_scores(source.name), source.columns)
        points = response.coordinates.of(Points(state.space, np.vstack([z, pending])))
        # A run that lands on a plateau gives a bound, which narrows the band very little.
        yields = response.chance_off_plateau(Points(state.space, z)) ** 2
        risk = _Misclassification(share, response.latent.covariance(points), response.noise, yields)
        risks.setdefault(source.name, []).append(risk)
        allowed[source.name] = _worth_trying(state, source.name, u)

    def gains_of(simulator: str) -> Array:
        total = np.sum([risk.gains() for risk in risks[simulator]], axis=0)
        return total * allowed[simulator] / state.sources[simulator].cost

    simulators = list(risks)
    gains = np.array([gains_of(simulator) for simulator in simulators])
    labels = clusters(u) if count > 1 else np.full(len(u), -1)
    unserved = labels >= 0
    proposals: list[Proposal] = []
    while len(proposals) < count and gains.max() > 0:
        # Each cluster gets a run before any gets two, so that separate regions advance together.
        seeded = gains * unserved
        table = seeded if proposals and seeded.max() > tuning.CLUSTER_SHARE * gains.max() else gains
        which, row = divmod(int(table.argmax()), len(u))
        simulator = simulators[which]
        proposals.append(Proposal(simulator, z[row, state.sources[simulator].columns], purpose))
        unserved &= labels != labels[row]
        allowed[simulator][row] = 0
        if len(proposals) < count:
            for risk in risks[simulator]:
                risk.observe(row)
            gains[which] = gains_of(simulator)
    return proposals


def _shares(
    state: State, pools: Sequence[tuple[System, Candidates, float]], size: int, widen: float
) -> tuple[Array, dict[str, Array]]:
    """Thin the pools to `size` points, and divide their misclassification among responses."""
    model, rng = state.model, state.log.rng("choose")
    blocks, parts = [], []
    for system, candidates, weight in pools:
        u, part = misclassification_shares(
            model, system, candidates, max(size // len(pools), 60), rng, widen
        )
        blocks.append(u)
        parts.append({name: weight * share for name, share in part.items()})
    shares = {}
    for name in model.responses:
        pieces = [p.get(name, np.zeros(len(b))) for p, b in zip(parts, blocks, strict=True)]
        if any(piece.any() for piece in pieces):
            shares[name] = np.concatenate(pieces)
    return np.vstack(blocks) if blocks else np.empty(0), shares


def _worth_trying(state: State, simulator: str, u: Array) -> Array:
    """Discount the points at which the simulator is expected to give no value, shape (m,)."""
    validity = state.model.responses.get(validity_name(simulator))
    if validity is None:
        return np.ones(len(u))
    mean, std = validity.predict(state.model.points(u))
    return np.where(mean > -std, 1.0, 1e-3)
