"""A script that runs one program, and sees to it that none of its processes outlives the run.

Usage: supervisor.py LIFELINE STATUS_FILE TIMEOUT PROGRAM [ARGUMENT ...]

LIFELINE is the read end of a pipe whose other end the caller holds. A byte on it stops the program.
So does its closing, however the caller ends, except inside a job that set ALSYS_JOB_LOCK: there the
program runs on, and the job waits for that lock. STATUS_FILE is written only if the program came to
an end of its own or to its time-out, so its absence means that the run was lost and did not fail.
Only the standard library is imported, which keeps the start to a few milliseconds.
"""

import contextlib
import ctypes
import fcntl
import json
import os
import select
import signal
import subprocess
import sys
import time

_PR_SET_CHILD_SUBREAPER = 36
_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)


def _descendants() -> list[int]:
    parents = {}
    for entry in os.listdir("/proc") if os.path.isdir("/proc") else []:
        with contextlib.suppress(OSError, ValueError), open(f"/proc/{int(entry)}/stat", "rb") as f:
            parents[int(entry)] = int(f.read().rpartition(b")")[2].split()[1])
    found = [os.getpid()]
    for pid in found:
        found += [child for child, parent in parents.items() if parent == pid]
    return found[1:]


def _has_children() -> bool:
    try:
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass
    except ChildProcessError:
        return False
    return True


def _end_children(program: int) -> None:
    """Ask first, so that MPI launchers and licence clients can clean up; then insist."""
    for number, patience in ((signal.SIGTERM, 1.0), *[(signal.SIGKILL, 0.2)] * 10):
        if not _has_children():
            return
        for pid in _descendants() or [program]:
            with contextlib.suppress(OSError):
                os.kill(pid, number)
        deadline = time.monotonic() + patience
        while _has_children() and time.monotonic() < deadline:
            time.sleep(0.01)


def _supervise(lifeline: int, timeout: float, command: list[str]) -> dict[str, object] | None:
    wake, alarm = os.pipe()
    os.set_blocking(alarm, False)
    signal.set_wakeup_fd(alarm)
    for number in (*_STOP_SIGNALS, signal.SIGCHLD):
        signal.signal(number, lambda *_: None)

    watched = [lifeline, wake]
    if job_lock := os.environ.get("ALSYS_JOB_LOCK"):
        with contextlib.suppress(OSError):
            fcntl.flock(os.open(job_lock, os.O_RDONLY), fcntl.LOCK_SH)

    def told_to_stop(seconds: float) -> bool:
        ready = select.select(watched, [], [], max(min(seconds, 3600), 0))[0]
        if lifeline in ready:
            if os.read(lifeline, 1) or not job_lock:
                return True
            watched.remove(lifeline)
        received = os.read(wake, 1024) if wake in ready else b""
        return any(number in received for number in _STOP_SIGNALS)

    start = time.monotonic()
    try:
        program = subprocess.Popen(command)
    except OSError as error:
        return {"unstarted": str(error), "seconds": 0.0}
    try:
        while (code := program.poll()) is None and time.monotonic() - start < timeout:
            if told_to_stop(start + timeout - time.monotonic()) and program.poll() != 0:
                return None
        seconds = time.monotonic() - start
        # A scheduler that ends a job signals its processes one by one. If the program was first,
        # its death must not pass for a failed simulation.
        grace = 0.0 if not code else 2.0 if abs(code) % 128 in (2, 9, 15) else 0.1
        while (left := start + seconds + grace - time.monotonic()) > 0:
            if told_to_stop(left):
                return None
        return {"code": code, "seconds": seconds}
    finally:
        _end_children(program.pid)


def main() -> None:
    lifeline, status_file, timeout, *command = sys.argv[1:]
    with contextlib.suppress(AttributeError, OSError):
        # Orphans become our children, so a process cannot escape by starting a session.
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    # select() cannot watch the high descriptor numbers that a busy caller may hand down.
    status = _supervise(os.dup(int(lifeline)), float(timeout), command)
    if status is not None:
        with open(status_file + ".partial", "w") as file:
            json.dump(status, file)
        os.replace(status_file + ".partial", status_file)


if __name__ == "__main__":
    main()
