"""All that a goal or a method may look at."""

from dataclasses import dataclass, field
from typing import Any

from alsys_dask import tuning
from alsys_dask.estimation.assessment import Assessor
from alsys_dask.metamodel.model import SystemModel


@dataclass
class State:
    """A study's runs (`log`), their surrogates (`fitter`) and the estimates of those (`assessor`).

    `memo` is for what a method could compute again, but need not.
    """

    assessor: Assessor
    tolerance: float
    memo: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.fitter, self.assess = self.assessor.fitter, self.assessor.assess
        self.log = log = self.fitter.log
        self.problem, self.space, self.sources = log.problem, log.space, log.sources

    @property
    def model(self) -> SystemModel:
        """The model of the system given all ended runs."""
        return self.fitter.model

    @property
    def sampling_error(self) -> float:
        """The coefficient of variation that a final estimate aims at."""
        return min(tuning.SAMPLING_ERROR, self.tolerance / tuning.TOLERANCE_OVER_SAMPLING)
