"""Keeping as many batch jobs as a study can use.

Dask's own adaptive scaling goes by queued tasks, of which a learner keeps none, and it does not
notice a job that ends before its worker has connected.
"""

import math
import subprocess
import time
import warnings
from pathlib import Path
from typing import Any

from alsys_dask._files import tail
from alsys_dask.backends.cluster import Cluster, read_walltime
from alsys_dask.problem.checks import InputError
from alsys_dask.results import SimulationError

_IDLE_SECONDS = 60
_RETRY_SECONDS = 60


class JobScaler:
    """Submits, replaces and ends the jobs of a dask-jobqueue cluster."""

    def __init__(self, jobs: Any, settings: Cluster, logs: Path) -> None:
        self._jobs, self._settings, self._logs = jobs, settings, logs
        # Long jobs need little watching, and a shared controller is spared the questions.
        self._poll_seconds = min(max(read_walltime(settings.walltime) / 200, 2), 60)
        self._next_poll = self._next_submission = 0.0
        self._idle_since: dict[str, float] = {}
        self._connected: set[str] = set()
        self._ever_submitted = False
        self._stillborn = 0

    def adjust(self, jobs: int, idle: list[str], spent: list[str]) -> list[str]:
        """Provide for so many runs, and return the workers dismissed, the `spent` among them."""
        settings, now = self._settings, time.monotonic()
        names = {a: w["name"] for a, w in dict(self._jobs.scheduler_info["workers"]).items()}
        if not self._connected.issuperset(names.values()):
            self._connected.update(names.values())
            self._stillborn = 0
        wanted = settings.jobs
        if settings.adaptive:
            wanted = min(math.ceil(jobs / settings.per_job), wanted)
        self._idle_since = {address: self._idle_since.get(address, now) for address in idle}
        unused = [a for a, since in self._idle_since.items() if now - since > _IDLE_SECONDS]
        leaving = spent + unused[: max(len(names) - len(spent) - wanted, 0)]
        ended = {names[address] for address in leaving if address in names} | self._ended()
        if ended := ended & self._jobs.worker_spec.keys():
            self._jobs.sync(self._jobs.scale_down, list(ended))
        if len(self._jobs.worker_spec) < wanted and now >= self._next_submission:
            self._submit(wanted)
        return leaving

    def _submit(self, total: int) -> None:
        async def grow() -> None:
            # As `scale` does, except that a refusal is raised here and not merely logged.
            while len(self._jobs.worker_spec) < total:
                self._jobs.worker_spec.update(self._jobs.new_worker_spec())
            try:
                await self._jobs
            except RuntimeError:
                for name, job in list(self._jobs.workers.items()):
                    if job.job_id is None:
                        await job.close()
                        del self._jobs.workers[name], self._jobs.worker_spec[name]
                raise

        try:
            self._jobs.sync(grow)
        except RuntimeError as error:
            words = " ".join(str(error).rpartition("stderr:")[2].split())
            if not (self._ever_submitted or self._jobs.workers):
                raise InputError(f"The scheduler refused the workers' job: {words}") from None
            # A controller that is down for a while, or a limit on queued jobs.
            warnings.warn(f"A job was refused, and will be tried again: {words}", stacklevel=1)
            self._next_submission = time.monotonic() + _RETRY_SECONDS
        self._ever_submitted = True

    def _ended(self) -> set[str]:
        """The names of jobs that are over."""
        jobs = dict(self._jobs.workers)
        # Dask drops a job some seconds after its worker has left.
        ended = self._jobs.worker_spec.keys() - jobs.keys()
        if self._settings.scheduler != "slurm" or not jobs or time.monotonic() < self._next_poll:
            return ended
        self._next_poll = time.monotonic() + self._poll_seconds
        command = ["squeue", "--noheader", "--all", "--me", "--format=%i"]
        try:
            listed = subprocess.run(command, capture_output=True, text=True, timeout=30, check=True)
        except (OSError, subprocess.SubprocessError):
            return ended
        for name, job in jobs.items():
            if job.job_id not in listed.stdout.split():
                ended.add(name)
                if name not in self._connected:
                    self._note_stillborn(self._logs / f"{job.job_id}.log")
        return ended

    def _note_stillborn(self, log: Path) -> None:
        words = tail(log, lines=15)
        self._stillborn += log.exists() and "CANCELLED" not in words
        if self._stillborn >= max(self._settings.jobs, 3):
            raise SimulationError(
                f"{self._stillborn} jobs in a row ended before their worker reached this machine. "
                f"Check the cluster's prologue and interface. The last one's log, {log}:\n{words}"
            )
