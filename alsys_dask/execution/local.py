"""A Dask cluster on this machine, reachable from this machine only."""

import contextlib
import logging
from collections.abc import Iterator
from pathlib import Path

import dask
from distributed import Client, LocalCluster

from alsys_dask.problem.checks import InputError


@contextlib.contextmanager
def local_client(workers: int) -> Iterator[Client]:
    """Yield a client of single-threaded worker processes on loopback."""
    with (
        # Dask's default hands every large array back to the system, which halves scoring speed.
        dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}),
        LocalCluster(
            n_workers=workers, threads_per_worker=1, host="127.0.0.1", memory_limit=0,
            dashboard_address="127.0.0.1:0", silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):  # fmt: skip
        yield client


@contextlib.contextmanager
def scheduler_client(scheduler_file: Path) -> Iterator[Client]:
    """Yield a client of the running scheduler that wrote this file."""
    # Dask would wait for ever for a file that is not there.
    if not scheduler_file.is_file():
        raise InputError(f"The scheduler file {scheduler_file} was not found.")
    with Client(scheduler_file=str(scheduler_file), set_as_default=False) as client:
        yield client
