"""All that a goal or a method may look at."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from alsys_dask import tuning
from alsys_dask.estimation.assessment import Assessor
from alsys_dask.estimation.correction import Measurement, measure
from alsys_dask.estimation.scoring import Estimate
from alsys_dask.estimation.sensitivity import sensitivity
from alsys_dask.metamodel.log import RunLog
from alsys_dask.metamodel.model import SystemModel
from alsys_dask.metamodel.prediction import predict
from alsys_dask.problem.checks import InputError
from alsys_dask.problem.target import Target
from alsys_dask.results import Predicted, Sensitivity
from alsys_dask.sampling.chunks import one_thread


def refuse_random(simulators: Sequence[str], what: str) -> None:
    """Refuse what would come from the surrogates' mean alone, and so leave the noise out."""
    if simulators:
        raise InputError(
            f"{what} cannot be had for the stochastic simulator {simulators[0]!r}. Use al.run or "
            "al.curve with the default method, or make what the simulator draws an input."
        )


@dataclass
class State:
    """A study's runs (`log`), their surrogates (`fitter`) and the estimates of those (`assessor`).

    `memo` is for what a method could compute again, but need not. A `rough` state is sampled less.
    """

    assessor: Assessor
    tolerance: float
    memo: dict[str, Any] = field(default_factory=dict)
    rough: bool = False

    def __post_init__(self) -> None:
        self.fitter, self.assess = self.assessor.fitter, self.assessor.assess
        self.fitter.screen_for(self.tolerance)
        self.log = log = self.fitter.log
        self.space, self.sources = log.space, log.sources

    @property
    def target(self) -> Target:
        """The question, with the lengths of the arrays that have come back so far."""
        return self.log.target

    @property
    def model(self) -> SystemModel:
        """The model of the system given all ended runs."""
        return self.fitter.model

    def measured(self, estimates: list[Estimate]) -> list[Measurement | None]:
        """Return, for each event, what correction runs say if that overrules the surrogates' band.

        It does if its interval is the narrower, or if they show the band to be wrong.
        """
        if self.memo.get("measured", [None])[0] is not self.model:
            self.memo["measured"] = self.model, measure(self.fitter)
        found, failed = [], self.band_has_failed()
        for estimate, measurement in zip(estimates, self.memo["measured"][1], strict=True):
            low, high = measurement.probability.interval if measurement else (0, 1)
            refuted = low > estimate.interval[1] or high < estimate.interval[0]
            narrower = measurement and measurement.width < estimate.width(self.sampling_error)
            found.append(measurement if failed or refuted or narrower else None)
        return found

    def band_has_failed(self) -> bool:
        """Whether a run since just before the first correction run fell far outside the band.

        It is believed again once it has held for a while and leaves trials nothing to measure.
        It is never believed of a stochastic simulator, whose noise may have any tail.
        """
        if self.log.random:
            return True
        runs, (size, before) = self.log.runs, tuning.FAILED_BAND
        trials = (
            i for i, r in enumerate(runs) if r.purpose == "correct" and self.fitter.vouches(r)
        )
        first = next(trials, None)
        recent = [] if first is None else runs[max(first - before, 0) :]
        missed = [
            i for i, r in enumerate(recent) if any(abs(e) > size for e in r.surprises.values())
        ]
        if not missed:
            return False
        since, (least, scatter) = recent[missed[-1] + 1 :], tuning.RESTORED_BAND
        settled = (
            run.purpose == "fill"
            or (
                run.purpose == "correct"
                and np.all(run.notes["scatter"] < scatter * np.array(run.notes["pf"]))
            )
            for run in since
        )
        return not (len(since) >= least and any(settled))

    def sensitivity(self, event: str, pf: float) -> Sensitivity:
        """Return the derivatives of an event's probability."""
        refuse_random(self.log.random, "A sensitivity")
        return sensitivity(self.assessor, event, pf)

    def predict(self, points: Any) -> dict[str, Predicted]:
        """Return the outputs at a user's points."""
        with one_thread():
            return predict(self.fitter, points)

    def before(self, number: int) -> "State":
        """Return the state as it was when all runs before this one had ended."""
        log = RunLog(self.target, self.log.seed, bool(self.log.cheap))
        log.runs = [run for run in self.log.runs if run.number < number]
        fitter = copy.copy(self.fitter)
        fitter.log = log
        return State(Assessor(fitter), self.tolerance)

    @property
    def sampling_error(self) -> float:
        """The coefficient of variation that a final estimate aims at."""
        if self.rough:
            return 5 * tuning.SAMPLING_ERROR
        return min(tuning.SAMPLING_ERROR, self.tolerance / tuning.TOLERANCE_OVER_SAMPLING)
