"""A Dask scheduler in the driver, for workers in batch jobs."""

import contextlib
import logging
import tempfile
from collections.abc import Iterator
from pathlib import Path

from distributed import Client, Scheduler, SpecCluster

from alsys_dask.backends.network import scheduler_options, throwaway_keys
from alsys_dask.backends.scaling import JobScaler
from alsys_dask.backends.schedulers import scheduler_of
from alsys_dask.backends.scripts import Scripts
from alsys_dask.problem.checks import InputError


@contextlib.contextmanager
def queue_client(scripts: Scripts) -> Iterator[tuple[Client, JobScaler]]:
    """Yield a client of a scheduler that has no workers yet, and the means to get them."""
    scheduler_of(scripts.settings)
    scripts.folder.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as stack:
        keys = Path(
            stack.enter_context(tempfile.TemporaryDirectory(prefix="keys-", dir=scripts.folder))
        )
        security = throwaway_keys(keys)
        options = scheduler_options(scripts.settings) | {"protocol": "tls://", "security": security}
        try:
            cluster = SpecCluster(
                scheduler={"cls": Scheduler, "options": options},
                security=security,
                silence_logs=logging.CRITICAL,
            )
        except RuntimeError as error:
            cause = error
            while isinstance(cause.__cause__, Exception):
                cause = cause.__cause__  # type: ignore[assignment]
            raise InputError(
                f"Dask's scheduler could not start: {cause}. Check the cluster's interface and "
                "scheduler_options."
            ) from None
        stack.enter_context(cluster)
        client = stack.enter_context(Client(cluster, set_as_default=False))

        def names() -> dict[str, str]:
            return {a: w["name"] for a, w in dict(cluster.scheduler_info["workers"]).items()}

        scaler = JobScaler(scripts, cluster.scheduler_address, keys, names)
        stack.callback(scaler.held.close)
        yield client, scaler
