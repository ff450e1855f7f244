"""Starting Dask workers as batch jobs, through dask-jobqueue."""

import contextlib
import logging
import shlex
import shutil
import signal
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from distributed import Client
from distributed.core import Status
from distributed.security import Security

from alsys_dask.backends.cluster import QUEUES, Cluster, read_walltime
from alsys_dask.backends.scaling import JobScaler
from alsys_dask.problem.checks import InputError
from alsys_dask.solvers.command import THREAD_SETTINGS

_importing = threading.Lock()


def _cluster_class(scheduler: str) -> Any:
    # Importing dask-jobqueue 0.9.0 sets a Ctrl-C handler: wrong for us, and an error in a thread.
    set_handler = signal.signal
    with _importing:
        signal.signal = lambda *_: None
        try:
            import dask_jobqueue
        finally:
            signal.signal = set_handler
    return getattr(dask_jobqueue, QUEUES[scheduler])


def _job_options(cluster: Cluster, logs: Path, keys: Path) -> dict[str, Any]:
    # dask-jobqueue joins arguments without quoting them.
    certificate, key = (shlex.quote(str(keys / name)) for name in ("cert.pem", "key.pem"))
    threads = " ".join(f"{name}={cluster.cores}" for name in ("ALSYS_CORES", *THREAD_SETTINGS))
    seconds = int(read_walltime(cluster.walltime))
    options: dict[str, Any] = {
        "cores": cluster.cores * cluster.per_job,
        "processes": 1,
        "memory": cluster.memory,
        "python": shlex.quote(sys.executable),
        "job_name": "alsys",
        "interface": cluster.interface,
        "job_extra_directives": list(cluster.directives),
        "job_script_prologue": [
            f"export {threads}",
            f"export ALSYS_JOB_END_TIME=$(($(date +%s) + {seconds}))",
            "# If the driver dies, the job lets its solvers finish; the next driver collects them.",
            "export ALSYS_JOB_LOCK=$(mktemp)",
            """trap 'flock "$ALSYS_JOB_LOCK" true; rm -f "$ALSYS_JOB_LOCK"' EXIT""",
            *cluster.prologue,
        ],
        "worker_extra_args": [
            *("--nthreads", str(cluster.per_job), "--memory-limit", "0"),
            *("--dashboard-address", "127.0.0.1:0"),
            *("--tls-ca-file", certificate, "--tls-cert", certificate, "--tls-key", key),
        ],
    }
    if cluster.scheduler != "htcondor":
        options["walltime"] = cluster.walltime
    if cluster.queue:
        options["queue"] = cluster.queue
    if cluster.account:
        options["account" if cluster.scheduler in ("slurm", "pbs", "moab") else "project"] = (
            cluster.account
        )
    if cluster.scheduler == "slurm":
        folder = str(logs).replace("%", "%%")
        options["job_extra_directives"].insert(0, f'--output="{folder}/%j.log"')
    else:
        options["log_directory"] = str(logs)
    for name, value in cluster.options.items():
        options[name] = options[name] + value if isinstance(options.get(name), list) else value
    return options


def job_script(cluster: Cluster, folder: Path) -> str:
    """Return the script that each job would run, without starting anything."""
    options = _job_options(cluster, folder, folder / "keys-XXXX")
    try:
        job = _cluster_class(cluster.scheduler).job_cls(
            "tls://DRIVER:PORT", name="WORKER", protocol="tls://", **options
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"The cluster's settings were refused: {error}") from None
    return job.job_script()


def _throwaway_keys(folder: Path) -> Security:
    """Write keys that only this user can read, for workers to find on the shared file system."""
    made = Security.temporary()
    certificate, key = str(folder / "cert.pem"), str(folder / "key.pem")
    Path(certificate).write_text(made.tls_worker_cert)
    Path(key).write_text(made.tls_worker_key)
    roles = {f"tls_{role}_{kind}": file for role in ("client", "scheduler", "worker")
             for kind, file in (("cert", certificate), ("key", key))}  # fmt: skip
    return Security(require_encryption=True, tls_ca_file=certificate, **roles)


@contextlib.contextmanager
def queue_client(cluster: Cluster, folder: Path) -> Iterator[tuple[Client, JobScaler]]:
    """Yield a client of a scheduler that has no workers yet, and the means to get them."""
    job_script(cluster, folder)
    kind = _cluster_class(cluster.scheduler)
    submit = shlex.split(kind.job_cls.submit_command)[0]
    if not shutil.which(submit):
        raise InputError(
            f"{submit} was not found, so no {cluster.scheduler} job can be submitted from here. "
            "Run this on the cluster, or use local workers (--workers N)."
        )

    class Job(kind.job_cls):  # type: ignore[name-defined]
        def __init__(self, *arguments: Any, security: Any = None, **options: Any) -> None:
            super().__init__(*arguments, **options)  # The keys are among the quoted arguments.

        async def close(self) -> None:
            await super().close()
            self.status = Status.closed  # Dask asserts this of every job that is still referred to.

    # Left to itself, Dask listens on every interface and asks the way to a public address.
    where = {} if cluster.interface else {"host": socket.gethostbyname(socket.gethostname())}
    folder.mkdir(parents=True, exist_ok=True)
    with (
        tempfile.TemporaryDirectory(prefix="keys-", dir=folder) as keys,
        kind(
            job_cls=Job,
            security=_throwaway_keys(Path(keys)),
            scheduler_options={"dashboard_address": "127.0.0.1:0", **where},
            silence_logs=logging.CRITICAL,
            **_job_options(cluster, folder, Path(keys)),
        ) as jobs,
        Client(jobs, set_as_default=False) as client,
    ):
        yield client, JobScaler(jobs, cluster, folder)
