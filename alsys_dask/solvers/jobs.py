"""One attempt at one simulation, as carried out wherever it runs.

The outcome is left in the attempt's folder as well as returned, so that it survives its driver.
"""

import contextlib
import dataclasses
import json
import pickle
import signal
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from alsys_dask._files import replacing
from alsys_dask.problem.simulators.base import BaseSimulator, Outcome, Simulator
from alsys_dask.solvers.command import Command
from alsys_dask.solvers.processes import Ending, running, supervise, with_last_words
from alsys_dask.solvers.shipping import Parcel

_OUTCOME = "alsys-outcome.json"
_CHILD = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    "from alsys_dask.solvers.jobs import child_main; child_main()"
)


@dataclass(frozen=True)
class Job:
    """A point and a folder for it. `isolate` runs a Python simulator in a process of its own.

    Calls in bulk have their `work` in place of a point.
    """

    number: int
    simulator: str
    point: dict[str, float]
    folder: Path
    isolate: bool = False
    work: Callable[[BaseSimulator, Path], Outcome | None] | None = None


def perform(simulator: BaseSimulator, job: Job) -> Outcome | None:
    """Run a job. None means that it was stopped from outside, and says nothing of the point."""
    folder = job.folder
    if job.work:
        outcome = job.work(simulator, folder)
        return _keep(outcome, job) if outcome and job.isolate else outcome
    if isinstance(simulator, Simulator) and not job.isolate and not folder.is_dir():
        return _timed_call(simulator, job.point)  # There is no store, or none in sight from here.
    folder.mkdir(parents=True, exist_ok=True)
    with running(folder):
        if isinstance(simulator, Command):
            return simulator.launch(job.point, folder)
        assert isinstance(simulator, Simulator)
        if not job.isolate:
            return _call_and_keep(simulator, job)
        with tempfile.TemporaryFile() as message:
            pickle.dump(sys.path, message)
            pickle.dump((Parcel.of(simulator), job), message)
            message.seek(0)
            # The child times the call itself, so its start-up is not held against it.
            timeout = simulator.timeout and simulator.timeout + 5
            supervise([sys.executable, "-c", _CHILD], folder, timeout, stdin=message)
        return collect(simulator, folder)


def child_main() -> None:
    """Be the process of an isolated call."""
    parcel, job = pickle.load(sys.stdin.buffer)
    simulator = parcel.open()
    if simulator.timeout:
        signal.setitimer(signal.ITIMER_REAL, simulator.timeout)
    _call_and_keep(simulator, job)
    signal.setitimer(signal.ITIMER_REAL, 0)


def collect(simulator: BaseSimulator, folder: Path) -> Outcome | None:
    """Return the outcome that an attempt left in its folder, if it came to one."""
    with contextlib.suppress(FileNotFoundError, ValueError):
        return Outcome(**json.loads((folder / _OUTCOME).read_text()))
    if isinstance(simulator, Command):
        return simulator.collect(folder)
    ending = Ending.read(folder)
    if ending is None:
        return None
    fault = ending.fault or "exited without a value"
    if ending.code == -signal.SIGALRM:
        fault = f"timed out after {simulator.timeout} s"
    return ending.judge(Outcome({}, with_last_words(fault, folder), ending.seconds))


def _timed_call(simulator: Simulator, point: dict[str, float]) -> Outcome:
    start = time.perf_counter()
    outcome = simulator.call(point)
    return dataclasses.replace(outcome, seconds=time.perf_counter() - start)


def _call_and_keep(simulator: Simulator, job: Job) -> Outcome:
    return _keep(_timed_call(simulator, job.point), job)


def _keep(outcome: Outcome, job: Job) -> Outcome:
    try:
        with replacing(job.folder / _OUTCOME) as path:
            path.write_text(json.dumps(dataclasses.asdict(outcome)))
    except OSError:
        if job.isolate:  # Otherwise the value still reaches the driver.
            raise
    return outcome
