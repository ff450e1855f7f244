"""Reading a store without changing it, which is safe while its study runs."""

import dataclasses
import io
import math
import os
from collections import Counter
from pathlib import Path

from alsys_dask.execution.contents import Contents
from alsys_dask.execution.files import is_locked
from alsys_dask.execution.journal import JOURNAL, read_journal
from alsys_dask.execution.status import Status
from alsys_dask.execution.store import LOCK, RESULT, STATUS
from alsys_dask.learning.crude import MonteCarlo, Subset
from alsys_dask.learning.result import Probability, Result
from alsys_dask.problem.checks import InputError


def read_store(store: str | os.PathLike[str]) -> tuple[Contents, Status]:
    """Return a store's runs, and its latest status brought up to date with them."""
    path = Path(store).expanduser().absolute()
    if not (path / JOURNAL).is_file():
        raise InputError(f"{path} is not a store: it has no {JOURNAL}.")
    running = is_locked(path / LOCK)
    try:
        status = Status.from_json((path / STATUS).read_text())
    except (FileNotFoundError, KeyError, TypeError, ValueError):
        status = Status("running", "", "", 0, math.nan, 0, ["system"], {}, 0, 0, 0, [], 0.0)
    contents = Contents.of(read_journal(path / JOURNAL)[0], path)
    counts = Counter(run.simulator for run in contents.runs.values())
    calls = {name: counts[name] for name in status.calls or contents.identities}
    if status.method in (MonteCarlo.name, Subset.name):
        calls = status.calls
    if not running and (status.state == "running" or calls != status.calls):
        message = "The driver stopped before the study ended; run it again to go on."
        status = dataclasses.replace(status, state="stopped", message=message, in_flight=0, slots=0)
    failed = sum(run.error is not None and run.purpose != "void" for run in contents.runs.values())
    return contents, dataclasses.replace(status, calls=calls, failed=failed)


def load(store: str | os.PathLike[str]) -> Result:
    """Return the latest result of a stored study, without calling any simulator.

    A study that is still running, or was cut off, gives its last quick estimate, not converged.
    """
    contents, status = read_store(store)
    path = Path(store).expanduser() / RESULT
    if status.state == "finished" and path.exists():
        # xarray is slow to import.
        import xarray

        from alsys_dask.learning.dataset import from_dataset

        try:
            result = from_dataset(
                xarray.load_dataset(io.BytesIO(path.read_bytes()), engine="h5netcdf")
            )
        except (OSError, ValueError, KeyError) as error:
            raise InputError(f"{path} is damaged ({error}); run the study again.") from None
        # The journal's folders are right even if the store has been moved.
        runs = tuple(contents.runs.get(run.number, run) for run in result.runs)
        return dataclasses.replace(result, runs=runs)
    events = dict.fromkeys(status.events, Probability(math.nan, (0.0, 1.0)))
    reason = {
        "running": "The study is still running.",
        "finished": f"{RESULT} is missing; run the study again to remake it.",
    }.get(status.state, status.message)
    return Result(
        status.history[-1].events if status.history else events, False, reason, status.calls,
        status.method, contents.seed or 0, status.tolerance,
        tuple(contents.runs[number] for number in sorted(contents.runs)), tuple(status.history),
    )  # fmt: skip
