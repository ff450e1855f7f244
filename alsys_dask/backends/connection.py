"""From what a user passes as `client` to a pool."""

import contextlib
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from alsys_dask.backends.cluster import Cluster
from alsys_dask.backends.pool import Pool, ThisProcess, pack
from alsys_dask.problem.checks import InputError
from alsys_dask.problem.simulators import BaseSimulator


def current_client(client: Any) -> Any:
    """Return `client`, or else the current Dask client, or else None."""
    # There can be no client unless its module has been imported.
    if client is None and "distributed" in sys.modules:
        with contextlib.suppress(ValueError):
            return sys.modules["distributed"].Client.current()
    return client


def open_pool(
    client: Any,
    simulators: Mapping[str, BaseSimulator],
    store: Path | None,
    stack: contextlib.ExitStack,
) -> Pool:
    """Return the pool for None, a Client, a Cluster or a scheduler file's Path.

    Whatever is started for it ends with `stack`.
    """
    if client is None:
        return ThisProcess(simulators)
    # Dask is slow to import.
    from alsys_dask.backends.dask_pool import DaskPool
    from alsys_dask.backends.jobqueue import queue_client
    from alsys_dask.backends.local import local_client, scheduler_client

    for name, simulator in simulators.items():
        pack(name, simulator)  # Refused now, rather than after a wait in the queue.
    scaler = None
    if isinstance(client, Path):
        client = stack.enter_context(scheduler_client(client))
    elif isinstance(client, Cluster) and client.scheduler == "local":
        ThisProcess(simulators)  # Which looks for their programs on this machine.
        client = stack.enter_context(local_client(client.jobs * client.per_job, client.cores))
    elif isinstance(client, Cluster):
        if store is None:
            raise InputError("A batch cluster needs a store, on a file system that the nodes see.")
        client, scaler = stack.enter_context(queue_client(client, store / "cluster"))
    return DaskPool(client, simulators, scaler)
