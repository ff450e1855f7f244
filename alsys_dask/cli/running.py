"""`alsys run`."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from alsys_dask.api import run_on
from alsys_dask.cli.reporting import finish, plain_errors, stdout_to_stderr
from alsys_dask.cli.study import read_study
from alsys_dask.display.progress import say
from alsys_dask.execution.loading import load
from alsys_dask.execution.pool import Pool, ThisProcess
from alsys_dask.problem.checks import InputError
from alsys_dask.problem.simulators import BaseSimulator


def run_study(
    path: Path, workers: int | None, scheduler_file: Path | None, in_json: bool, **flags: Any
) -> None:
    """Run a study file; flags that were given override its [run] table."""

    def make_pool(simulators: Mapping[str, BaseSimulator], stack: contextlib.ExitStack) -> Pool:
        if scheduler_file is None:
            here = ThisProcess(simulators)  # Which checks them before any worker is started.
            if not workers:
                return here
        # Dask is slow to import.
        from alsys_dask.execution.dask_pool import DaskPool
        from alsys_dask.execution.local import local_client, scheduler_client

        opened = scheduler_client(scheduler_file) if scheduler_file else local_client(workers or 0)
        client = stack.enter_context(opened)
        if settings["progress"]:
            say(f"Dask scheduler: {client.scheduler.address}")
        return DaskPool(client, simulators)

    with plain_errors(), stdout_to_stderr():
        if workers is not None and scheduler_file is not None:
            raise InputError("Give --workers or --scheduler-file, not both.")
        study = read_study(path)
        given = {name: value for name, value in flags.items() if value is not None}
        settings = {"progress": True, **study.settings, **given}
        try:
            result = run_on(make_pool, study.problem, **settings)
        except KeyboardInterrupt:
            result = load(settings["store"])
    finish(result, settings["store"], in_json)
