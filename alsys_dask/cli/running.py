"""`alsys run`."""

from pathlib import Path
from typing import Any

from alsys_dask.api import run
from alsys_dask.cli.reporting import finish, plain_errors, stdout_to_stderr
from alsys_dask.cli.study import read_study
from alsys_dask.execution.cluster import Cluster
from alsys_dask.execution.loading import load
from alsys_dask.problem.checks import InputError


def run_study(
    path: Path, workers: int | None, scheduler_file: Path | None, in_json: bool, **flags: Any
) -> None:
    """Run a study file; flags that were given override its [run] table."""

    with plain_errors(), stdout_to_stderr():
        if workers is not None and scheduler_file is not None:
            raise InputError("Give --workers or --scheduler-file, not both.")
        study = read_study(path)
        given = {name: value for name, value in flags.items() if value is not None}
        settings = {"progress": True, **study.settings, **given}
        client: Any = scheduler_file or study.cluster
        if workers is not None:
            client = Cluster(scheduler="local", jobs=workers) if workers else None
        try:
            result = run(study.problem, client=client, **settings)
        except KeyboardInterrupt:
            result = load(settings["store"])
    finish(result, settings["store"], in_json)
