"""The answer of a study, in plain values that outlive the problem's Python code."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from scipy import special

from alsys_dask.learning.runs import Run
from alsys_dask.problem.checks import require_known

if TYPE_CHECKING:
    import xarray


def reliability_index(pf: float) -> float:
    """Return beta = -Phi^-1(pf)."""
    return 0.0 - float(special.ndtri(pf))


@dataclass(frozen=True)
class Probability:
    """A probability `pf`, its 95% `interval`, and the coefficient of variation of its sampling."""

    pf: float
    interval: tuple[float, float]
    sampling_error: float = 0.0

    @property
    def beta(self) -> float:
        """The reliability index."""
        return reliability_index(self.pf)


@dataclass(frozen=True)
class Progress:
    """A quick estimate of each event after some number of calls."""

    calls: int
    events: dict[str, Probability]


@dataclass(frozen=True)
class DesignPoint:
    """The most likely point of one failure region.

    Attributes
    ----------
    point : dict
        The random inputs in physical units.
    beta : float
        Its distance from the median, in standard normal space.
    share : float
        The region's part of the failure probability.
    limit_states : tuple of str
        Those that fail there.
    """

    point: dict[str, float]
    beta: float
    share: float
    limit_states: tuple[str, ...]


@dataclass(frozen=True)
class Explanation:
    """Why an event happens, according to the surrogates.

    Attributes
    ----------
    limit_states : dict
        Each limit state's own probability. Runs are spent on the system's answer, so the interval
        of a limit state that hardly matters may be wide.
    shares : dict
        For each limit state, the fraction of the system's failures in which it fails. Modes
        overlap, so the fractions may sum to more than 1.
    design_points : tuple of DesignPoint
        One for each failure region, the largest share first.
    importance : dict
        Each random input's total Sobol' index of the failure indicator: close to the chance that
        a failure would not have happened had this input alone been drawn again.
    """

    limit_states: dict[str, Probability]
    shares: dict[str, float]
    design_points: tuple[DesignPoint, ...]
    importance: dict[str, float]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What a study found. With several events, `pf`, `interval` and `beta` are the first's.

    Attributes
    ----------
    events : dict
        Name to its `pf`, `interval` and `beta`; a problem's one system is called "system".
    converged : bool
        Whether the method's rule was met and every interval is within the tolerance.
    reason : str
        Why the study stopped, and what to do if it did not converge.
    calls : dict
        Simulator name to the calls that ended, over the study's whole life.
    runs : tuple of Run
    history : tuple of Progress
    """

    events: dict[str, Probability]
    converged: bool
    reason: str
    calls: dict[str, int]
    method: str
    seed: int
    tolerance: float
    runs: tuple[Run, ...]
    history: tuple[Progress, ...]
    _explain: Callable[[], dict[str, Explanation]] = field(default=dict)
    # The surrogates, which a result has only in the process that made it.
    _state: Any = None
    _take_snapshot: Callable[[dict[str, Explanation]], Any] | None = None

    @property
    def pf(self) -> float:
        """The failure probability; NaN while there are too few runs for any estimate."""
        return next(iter(self.events.values())).pf

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% interval, of the surrogates' error and the sampling error together."""
        return next(iter(self.events.values())).interval

    @property
    def beta(self) -> float:
        """The reliability index."""
        return reliability_index(self.pf)

    @cached_property
    def _explanations(self) -> dict[str, Explanation]:
        return self._explain()

    @cached_property
    def _snapshot(self) -> Any:
        """What plots need; None if a store has lost it."""
        return self._take_snapshot and self._take_snapshot(self._explanations)

    def explain(self, event: str | None = None) -> Explanation:
        """Explain an event, by default the first, at no further simulation."""
        event = next(iter(self.events)) if event is None else event
        require_known(event, self.events, "event")
        return self._explanations.get(event) or Explanation({}, {}, (), {})

    def to_xarray(self) -> "xarray.Dataset":
        """Return the answer, its explanation, its history and all runs."""
        from alsys_dask.learning.dataset import to_dataset  # xarray is slow to import.

        return to_dataset(self)

    def __getstate__(self) -> dict[str, Any]:
        snapshot = self._snapshot and self._snapshot.detached()
        kept = {"_explanations": self._explanations, "_snapshot": snapshot}
        return {**vars(self), **kept, "_explain": dict, "_state": None, "_take_snapshot": None}

    def _repr_html_(self) -> str:
        from alsys_dask.display.pages import result_html  # Jupyter looks for this method here.

        return result_html(self)

    def __repr__(self) -> str:
        low, high = self.interval
        return (
            f"<Result pf={self.pf:.4g} interval=({low:.4g}, {high:.4g}) beta={self.beta:.3f} "
            f"converged={self.converged} calls={sum(self.calls.values())}>"
        )
