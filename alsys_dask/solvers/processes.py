"""Child processes under the supervisor, and how each one ended."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from alsys_dask._files import is_locked, tail, try_lock

STDOUT, STDERR, STATUS = "alsys-stdout.log", "alsys-stderr.log", "alsys-exit.json"
_RUNNING = ".alsys-running"
_SUPERVISOR = str(Path(__file__).with_name("supervisor.py"))

# The write ends of this process's lifelines, by folder. Writing to one stops that run.
_lifelines: dict[Path, IO[bytes]] = {}
_lifelines_lock = threading.Lock()


@dataclass(frozen=True)
class Ending:
    """How a program ended: `code` is None after a time-out, or if it could not be started."""

    seconds: float
    code: int | None = None
    unstarted: str | None = None

    @classmethod
    def read(cls, folder: Path) -> "Ending | None":
        """Return the ending on record in a folder; None if the run was lost or still goes on."""
        try:
            return cls(**json.loads((folder / STATUS).read_text()))
        except (FileNotFoundError, ValueError):
            return None

    @property
    def fault(self) -> str | None:
        """What went wrong, if anything did."""
        if self.unstarted:
            return f"could not be started: {self.unstarted}"
        if self.code is None:
            return f"timed out after {self.seconds:.3g} s"
        if self.code < 0:
            return f"crashed ({signal.strsignal(-self.code)})"
        return f"exited with status {self.code}" if self.code else None


def with_last_words(fault: str, folder: Path) -> str:
    """Add what the program last printed."""
    return "\n".join(filter(None, [fault, tail(folder / STDOUT), tail(folder / STDERR)]))


@contextlib.contextmanager
def running(folder: Path) -> Iterator[IO[bytes]]:
    """Mark a folder as being worked on, for as long as the yielded file is open anywhere."""
    with (folder / _RUNNING).open("a+b") as marker:
        while not try_lock(marker, shared=True):
            time.sleep(0.01)  # Someone is looking whether it runs.
        yield marker


def is_running(folder: Path) -> bool:
    """Whether some process still works in this folder."""
    return is_locked(folder / _RUNNING)


def supervise(
    command: Sequence[str],
    folder: Path,
    timeout: float | None,
    cwd: Path | None = None,
    env: Mapping[str, str] | None = None,
    stdin: IO[bytes] | None = None,
) -> None:
    """Run a program to its end, with its logs and its `Ending` in `folder`."""
    watched, held = os.pipe()
    arguments = [str(watched), str(folder / STATUS), str(timeout or "inf"), *command]
    with (
        # The supervisor shares this lock, since it may outlive this process.
        running(folder) as marker,
        open(watched, "rb"),
        open(held, "wb", buffering=0) as lifeline,
        (folder / STDOUT).open("wb") as stdout,
        (folder / STDERR).open("wb") as stderr,
    ):
        with _lifelines_lock:
            _lifelines[folder] = lifeline
        supervisor = subprocess.Popen(
            [sys.executable, "-I", "-S", _SUPERVISOR, *arguments],
            stdin=stdin or subprocess.DEVNULL, stdout=stdout, stderr=stderr,
            cwd=cwd, env=env, pass_fds=[watched, marker.fileno()], start_new_session=True,
        )  # fmt: skip
        try:
            supervisor.wait()
        finally:
            stop([folder])
            supervisor.wait()
            # In case the supervisor itself was killed.
            with contextlib.suppress(OSError):
                os.killpg(supervisor.pid, signal.SIGKILL)


def stop(folders: Sequence[Path]) -> None:
    """Stop the programs that this process runs for these folders."""
    with _lifelines_lock:
        for folder in folders:
            if lifeline := _lifelines.pop(folder, None):
                with contextlib.suppress(OSError):
                    lifeline.write(b"x")
