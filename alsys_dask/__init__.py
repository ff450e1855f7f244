"""System failure probabilities from few runs of a costly simulator.

The names here are the public interface; modules below this one may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from alsys_dask._version import __version__ as __version__

if TYPE_CHECKING:
    from alsys_dask import plots as plots
    from alsys_dask.api.admissible import admissible_domain as admissible_domain
    from alsys_dask.api.background import start as start
    from alsys_dask.api.certifying import certify as certify
    from alsys_dask.api.certifying import upper_bound as upper_bound
    from alsys_dask.api.estimating import run as run
    from alsys_dask.api.viewing import setup as setup
    from alsys_dask.api.viewing import watch as watch
    from alsys_dask.execution.cluster import Cluster as Cluster
    from alsys_dask.execution.command import Command as Command
    from alsys_dask.execution.loading import load as load
    from alsys_dask.learning.auto import Auto as Auto
    from alsys_dask.learning.classic import AKMCS as AKMCS
    from alsys_dask.learning.classic import AKSYS as AKSYS
    from alsys_dask.learning.classic import EGRA as EGRA
    from alsys_dask.learning.crude import Subset as Subset
    from alsys_dask.learning.learner import Learner as Learner
    from alsys_dask.learning.moran import Moran as Moran
    from alsys_dask.learning.parisi import Parisi as Parisi
    from alsys_dask.learning.result import Result as Result
    from alsys_dask.learning.runs import SimulationError as SimulationError
    from alsys_dask.problem.distributions import exponential as exponential
    from alsys_dask.problem.distributions import gumbel as gumbel
    from alsys_dask.problem.distributions import lognormal as lognormal
    from alsys_dask.problem.distributions import normal as normal
    from alsys_dask.problem.distributions import truncated as truncated
    from alsys_dask.problem.distributions import uniform as uniform
    from alsys_dask.problem.distributions import weibull as weibull
    from alsys_dask.problem.problem import Problem as Problem
    from alsys_dask.problem.simulators import Simulator as Simulator
    from alsys_dask.problem.systems import at_least as at_least
    from alsys_dask.problem.systems import parallel as parallel
    from alsys_dask.problem.systems import series as series
    from alsys_dask.studyfile.reading import read_study as read_study
    from alsys_dask.surrogates.chaos import PCKriging as PCKriging
    from alsys_dask.surrogates.ensemble import Ensemble as Ensemble
    from alsys_dask.surrogates.kriging import Kriging as Kriging

# Loaded on first use, so that a worker or a child process imports only what it runs.
_NAMES_BY_MODULE = {
    "api.admissible": "admissible_domain",
    "api.certifying": "certify upper_bound",
    "api.estimating": "run",
    "api.background": "start",
    "api.viewing": "setup watch",
    "studyfile.reading": "read_study",
    "learning.classic": "AKMCS AKSYS EGRA",
    "learning.crude": "Subset",
    "learning.moran": "Moran",
    "surrogates.ensemble": "Ensemble",
    "execution.cluster": "Cluster",
    "execution.command": "Command",
    "execution.loading": "load",
    "learning.auto": "Auto",
    "learning.learner": "Learner",
    "learning.parisi": "Parisi",
    "learning.result": "Result",
    "learning.runs": "SimulationError",
    "problem.distributions": "exponential gumbel lognormal normal truncated uniform weibull",
    "problem.problem": "Problem",
    "problem.simulators": "Simulator",
    "problem.systems": "at_least parallel series",
    "surrogates.chaos": "PCKriging",
    "surrogates.kriging": "Kriging",
}
_MODULE_OF = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names.split()}
__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name == "plots":
        return importlib.import_module(f"{__name__}.plots")
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "plots", "__version__"]
