"""A description of the workers that a study should start for itself."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from alsys_dask.problem.checks import InputError, require_known, whole

# Each scheduler's class in dask-jobqueue.
QUEUES = {
    "slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster", "lsf": "LSFCluster",
    "oar": "OARCluster", "moab": "MoabCluster", "htcondor": "HTCondorCluster",
}  # fmt: skip
_MANAGED = ("security", "protocol", "scheduler_options", "processes", "n_workers", "job_cls")


def read_walltime(text: str) -> float:
    """Return the seconds in SLURM's M, M:S, H:M:S, D-H, D-H:M or D-H:M:S."""
    if not re.fullmatch(r"(\d+-)?\d+(:\d+){0,2}", text):
        raise InputError(f"{text!r} is not a wall time such as 04:00:00 or 2-00:00:00.")
    days, _, clock = text.rpartition("-")
    parts = [int(part) for part in clock.split(":")]
    units = (3600, 60, 1) if days or len(parts) == 3 else (60, 1)
    return 86400 * int(days or 0) + sum(p * u for p, u in zip(parts, units, strict=False))


@dataclass(frozen=True, kw_only=True)
class Cluster:
    """Workers to start for a study and to end with it. Pass it as `client`.

    Parameters
    ----------
    scheduler : str
        "slurm", another of dask-jobqueue's ("pbs", "sge", "lsf", "oar", "moab", "htcondor"), or
        "local" for `jobs` worker processes on this machine.
    jobs : int
        The most jobs at once. Jobs that end are replaced.
    cores : int
        Cores for one simulation.
    per_job : int
        Simulations that share a job, for sites that allocate whole nodes.
    memory, walltime : str
        Of one job, such as "8GB" and "04:00:00".
    queue, account : str, optional
    interface : str, optional
        The network that joins this machine to the nodes, such as "ib0". By default, the address
        of this machine's name.
    adaptive : bool
        Give up jobs that the study has had no use for in a minute.
    prologue : sequence of str
        Shell lines to run first in each job, such as ``module load``.
    directives : sequence of str
        Further scheduler options, such as "--qos=long".
    options : dict
        Further arguments of dask-jobqueue's cluster class.
    """

    scheduler: str = "slurm"
    jobs: int = 4
    cores: int = 1
    per_job: int = 1
    memory: str = "4GB"
    walltime: str = "01:00:00"
    queue: str | None = None
    account: str | None = None
    interface: str | None = None
    adaptive: bool = True
    prologue: Sequence[str] = ()
    directives: Sequence[str] = ()
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require_known(self.scheduler, ["local", *QUEUES], "scheduler")
        for name in ("jobs", "cores", "per_job"):
            whole(getattr(self, name), name)
        if read_walltime(self.walltime) <= 0:
            raise InputError("walltime must be longer than zero.")
        if not re.fullmatch(r"\d+(\.\d+)? ?[kMGT]i?B?", self.memory, re.I):
            raise InputError(f"memory needs a number and a unit, such as 8GB, not {self.memory!r}.")
        # These end up in a shell script.
        for name in ("queue", "account", "interface"):
            value = getattr(self, name)
            if value is not None and not re.fullmatch(r"[\w.,:@/+-]+", value):
                raise InputError(f"{name} must be a plain name, not {value!r}.")
        for name in ("prologue", "directives"):
            if isinstance(getattr(self, name), str):
                raise TypeError(f"{name} must be a list of lines.")
        if any("\n" in directive for directive in self.directives):
            raise InputError("directives: each must be one line.")
        for name in set(_MANAGED) & self.options.keys():
            raise InputError(f"options: {name} is set by alsys-dask, and cannot be changed.")
