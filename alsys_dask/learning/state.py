"""All that a method may look at: the runs, and the models and estimates that follow from them."""

import bisect
import copy
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from alsys_dask._typing import Array
from alsys_dask.learning.assessment import BAND, Assessment
from alsys_dask.learning.exploration import Explorer
from alsys_dask.learning.fitting import Design, locate, validity_name
from alsys_dask.learning.model import SystemModel
from alsys_dask.learning.responses import Response
from alsys_dask.learning.runs import Run
from alsys_dask.problem.problem import Problem
from alsys_dask.problem.systems import System
from alsys_dask.sampling.chunks import ChunkMap, map_here, stream
from alsys_dask.surrogates.selection import Recipe


class State:
    """A study's runs, kept in the order of asking so that their order of arrival is irrelevant.

    Attributes
    ----------
    sources : dict
        The simulators that some event depends on.
    runs, pending : list of Run
        Those that have ended, and those that are still out.
    mapper : ChunkMap
        Where large scoring jobs go.
    memo : dict
        For what a method could compute again, but need not.
    """

    def __init__(
        self, problem: Problem, seed: int, tolerance: float, on_error: str, estimator: Any
    ) -> None:
        self.problem, self.space = problem, problem._space
        self.seed, self.tolerance, self.on_error = seed, tolerance, on_error
        self.sources = {name: problem._sources[name] for name in problem._learned}
        self.mapper: ChunkMap = map_here
        self.runs: list[Run] = []
        self.pending: list[Run] = []
        self.memo: dict[str, Any] = {}
        self._estimator = estimator
        self._explorer = Explorer(seed)
        self._recipes: dict[Hashable, Recipe] = {}
        self._designs: dict[str, Design] = {}
        self._responses: dict[str, dict[str, Response]] = {}
        self._model: SystemModel | None = None
        self._assessments: dict[Hashable, Assessment] = {}

    @property
    def sampling_error(self) -> float:
        """The coefficient of variation that a final estimate aims at."""
        return min(0.004, self.tolerance / 12)

    def add(self, run: Run) -> None:
        """Take in a run that has ended, in place of any with the same number."""
        place = bisect.bisect_left(self.runs, run.number, key=lambda other: other.number)
        known = place < len(self.runs) and self.runs[place].number == run.number
        self.runs[place : place + known] = [run]
        self._designs.pop(run.simulator, None)
        self._responses.pop(run.simulator, None)
        self._model = None
        self._assessments.clear()

    def reseed(self, seed: int) -> None:
        """Change the seed, before anything has been drawn."""
        self.seed, self._explorer = seed, Explorer(seed)

    def frozen(self) -> "State":
        """Return a copy that later runs leave alone, and that needs no cluster."""
        twin = copy.copy(self)
        for name in ("runs", "pending", "_designs", "_responses"):
            setattr(twin, name, copy.copy(getattr(self, name)))
        twin.mapper, twin._assessments = map_here, {}
        return twin

    def rng(self, *key: int | str) -> np.random.Generator:
        """Return a random stream that belongs to this point of the study."""
        return stream(self.seed, *key, len(self.runs), len(self.pending))

    def applies(self, run: Run) -> bool:
        """Whether a run was made with the problem's present simulator and constants."""
        constants = self.space.constants
        return (
            run.purpose != "void"
            and run.simulator in self.sources
            and all(
                abs(value - constants[name]) <= 1e-9 * abs(value)
                for name, value in run.point.items()
                if name in constants
            )
        )

    def design(self, simulator: str) -> Design:
        """Return a simulator's ended runs."""
        if simulator not in self._designs:
            self._designs[simulator] = self._design_of(simulator, self.runs)
        return self._designs[simulator]

    def pending_scores(self, simulator: str) -> Array:
        """Return where a simulator's pending runs are, as normal scores of shape (p, k)."""
        runs = [run for run in self.pending if run.simulator == simulator]
        return np.clip(locate(self.space, self.sources[simulator], runs)[1], -9, 9)

    @property
    def can_model(self) -> bool:
        """Whether every simulator has given enough values for a surrogate."""
        return all(self.design(name).succeeded.sum() >= 3 for name in self.sources)

    @property
    def model(self) -> SystemModel:
        """The model of the system given all ended runs."""
        if self._model is None:
            responses: dict[str, Response] = {}
            for name in self.sources:
                if name not in self._responses:
                    self._responses[name] = self._fit(self.design(name))
                responses |= self._responses[name]
            self._model = SystemModel(self.problem, responses, self.on_error)
        return self._model

    def model_of(self, runs: Sequence[Run]) -> SystemModel:
        """Return the model that only these runs would give."""
        responses: dict[str, Response] = {}
        for name in self.sources:
            design = self._design_of(name, runs)
            same = design.version == self.design(name).version and name in self._responses
            responses |= self._responses[name] if same else self._fit(design)
        return SystemModel(self.problem, responses, self.on_error)

    def assess(self, k: float = BAND, systems: tuple[System, ...] | None = None) -> Assessment:
        """Return the assessment of some systems, by default the events."""
        systems = systems or tuple(self.problem.events.values())
        if (k, systems) not in self._assessments:
            self._assessments[k, systems] = Assessment(
                self.model, systems, k, self._explorer, self.seed, len(self.runs), self.mapper
            )
        return self._assessments[k, systems]

    def _design_of(self, simulator: str, runs: Sequence[Run]) -> Design:
        own = [run for run in runs if run.simulator == simulator and self.applies(run)]
        return Design(self.space, self.sources[simulator], self.problem._learned[simulator], own)

    def _fit(self, design: Design) -> dict[str, Response]:
        responses = {
            output: design.response(output, self._estimator, self._recipes)
            for output in design.outputs
        }
        if validity := design.validity():
            responses[validity_name(design.source.name)] = validity
        return responses
