"""All that plots and reports need of a study, in plain values."""

import functools
import importlib.metadata
import itertools
import platform
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from alsys_dask._version import __version__
from alsys_dask.learning.criteria import clusters
from alsys_dask.learning.responses import FromEstimator, Response, TwoLevels
from alsys_dask.learning.result import Explanation
from alsys_dask.learning.runs import Run
from alsys_dask.learning.slices import Cutter, Profile, Slice, rounded
from alsys_dask.learning.state import State
from alsys_dask.problem.sheet import Sheet
from alsys_dask.sampling.chunks import one_thread
from alsys_dask.surrogates.ensemble import Ensemble
from alsys_dask.surrogates.exact import Polynomial

# A store keeps the slices of every pair of this many inputs, the most important ones.
MAPPED_INPUTS = 10
_DOUBTFUL_POINTS = 250

Columns = dict[str, list[float]]


@dataclass(frozen=True)
class Fit:
    """One output's surrogate.

    Attributes
    ----------
    values, predictions, low, high : list of float
        Each run's value, its prediction from the other runs, and that one's band; in the output's
        units. Empty for a surrogate that has no leave-one-out errors.
    errors : list of float
        Those errors, in deviations.
    weights : dict
        Of an ensemble's members.
    """

    kind: str
    values: list[float] = field(default_factory=list)
    predictions: list[float] = field(default_factory=list)
    low: list[float] = field(default_factory=list)
    high: list[float] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)
    weights: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Snapshot:
    """A study at one moment. All after `pending` is empty until there are surrogates.

    Attributes
    ----------
    made, failed, pending : dict
        For each simulator, the random inputs of its runs.
    ranges : dict
        The stretch of each input that a map shows.
    anchor : dict
        Where slices hold the other inputs: the most likely failure point, or else the median.
    doubtful, clusters
        Points whose outcome is in doubt, and their DBSCAN labels.
    cutter : Cutter or None
        Cuts any slice, in the process that has the surrogates. It is not stored.
    """

    sheet: Sheet
    on_error: str
    versions: dict[str, str]
    ranges: dict[str, tuple[float, float]]
    made: dict[str, Columns]
    failed: dict[str, Columns]
    pending: dict[str, Columns]
    explanations: dict[str, Explanation] = field(default_factory=dict)
    fits: dict[str, Fit] = field(default_factory=dict)
    anchor: dict[str, float] = field(default_factory=dict)
    doubtful: Columns = field(default_factory=dict)
    clusters: list[int] = field(default_factory=list)
    slices: list[Slice] = field(default_factory=list)
    profile: Profile | None = None
    cutter: Any = None

    def ranked_inputs(self) -> list[str]:
        """Return the random inputs, the most important for the first event first."""
        importance = next((why.importance for why in self.explanations.values()), {})
        return sorted(self.sheet.inputs, key=lambda name: -importance.get(name, 0))

    def slice(self, x: str, y: str) -> Slice | None:
        """Return the plane of two inputs, if it was kept or can be cut."""
        if self.cutter is not None:
            return self.cutter.slice(x, y)
        kept = next((kept for kept in self.slices if {kept.x, kept.y} == {x, y}), None)
        return kept.flipped() if kept and kept.x != x else kept

    def detached(self) -> "Snapshot":
        """Return the snapshot with its slices cut, so that it needs no surrogates."""
        if self.cutter is None:
            return self
        pairs = list(itertools.combinations(self.ranked_inputs()[:MAPPED_INPUTS], 2))
        slices = [self.cutter.slice(x, y, 101 if len(pairs) <= 3 else 45) for x, y in pairs]
        return replace(self, slices=slices, cutter=None)


def take_snapshot(state: State, explanations: dict[str, Explanation] | None) -> Snapshot:
    """Describe a study; without `explanations`, only its problem and its runs."""
    ended = [run for run in state.runs if state.applies(run)]
    groups = [r for r in ended if r.outputs], [r for r in ended if not r.outputs], state.pending
    made, failed, pending = (_columns(state, runs) for runs in groups)
    points = [p for why in (explanations or {}).values() for p in why.design_points[:1]]
    ranges = _ranges(state, max((p.beta for p in points), default=0), [made, failed, pending])
    snapshot = Snapshot(
        Sheet.of(state.problem), state.on_error, _versions(), ranges, made, failed, pending
    )
    if explanations is None or not state.can_model:
        return snapshot
    model, names = state.model, state.space.names
    medians = {name: entry.quantiles[1] for name, entry in snapshot.sheet.inputs.items()}
    cutter = Cutter(model, points[0].point if points else medians, ranges)
    with one_thread():
        u = np.vstack([pool.points for pool in state.assess().candidates])
        u = u[state.rng("snapshot").permutation(len(u))[:_DOUBTFUL_POINTS]]
        located = model.points(u)
        outputs = [output for learned in state.problem._learned.values() for output in learned]
        return replace(
            snapshot, explanations=explanations, anchor=cutter.anchor, cutter=cutter,
            fits={output: _fit(model.responses[output]) for output in outputs},
            doubtful={name: rounded(located.column(c)) for c, name in enumerate(names)},
            clusters=clusters(u).tolist(),
            profile=cutter.profile(names[0]) if len(names) == 1 else None,
        )  # fmt: skip


@functools.cache
def _versions() -> dict[str, str]:
    libraries = ("numpy", "scipy", "scikit-learn", "dask")
    found = {name: importlib.metadata.version(name) for name in libraries}
    return {"alsys-dask": __version__, "Python": platform.python_version(), **found}


def _columns(state: State, runs: list[Run]) -> dict[str, Columns]:
    return {
        simulator: {
            name: [run.point[name] for run in runs if run.simulator == simulator]
            for name in source.inputs
            if name in state.space.names
        }
        for simulator, source in state.sources.items()
    }


def _ranges(
    state: State, beta: float, groups: list[dict[str, Columns]]
) -> dict[str, tuple[float, float]]:
    radius, ranges = float(np.clip(beta + 1.5, 4.5, 8.5)), {}
    for name, marginal in zip(state.space.names, state.space.marginals, strict=True):
        ran = [v for group in groups for columns in group.values() for v in columns.get(name, [])]
        # Earlier runs may lie where this distribution never goes.
        reach = marginal.physical(np.array([-8.5, 8.5]))
        values = np.clip([*marginal.physical(np.array([-radius, radius])), *ran], *reach)
        ranges[name] = float(values.min()), float(values.max())
    return ranges


def _fit(response: Response) -> Fit:
    latent, warp = response.latent, response.warp
    if isinstance(warp, TwoLevels):
        return Fit("classifier")
    kind, weights = "exact polynomial" if isinstance(latent, Polynomial) else "Kriging", {}
    if isinstance(latent, FromEstimator):
        kind = type(latent.estimator).__name__
        if isinstance(latent.estimator, Ensemble):
            weights = _weights(latent.estimator)
    held_out = response.leave_one_out()
    if held_out is None:
        return Fit(kind, weights=weights)
    values, (_, errors, deviations) = response.values, held_out
    guesses = values - errors
    rows = warp.inverse(np.array([values, guesses, *(guesses + np.outer([-2, 2], deviations))]))
    scaled = np.clip(errors / np.maximum(deviations, 1e-100), -1e6, 1e6).round(3)
    return Fit(kind, *np.nan_to_num(rows).tolist(), errors=scaled.tolist(), weights=weights)  # type: ignore[misc]


def _weights(ensemble: Ensemble) -> dict[str, float]:
    names = []
    for member in ensemble.members_:
        kernel = getattr(member, "kernel", None)
        names.append(type(member).__name__ + (f" {kernel}" if isinstance(kernel, str) else ""))
    if len(set(names)) < len(names):
        names = [f"{place}. {name}" for place, name in enumerate(names, 1)]
    return dict(zip(names, ensemble.weights_.tolist(), strict=True))
