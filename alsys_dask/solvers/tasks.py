"""A call that is left in a folder for a batch job. It is read once, and then no longer exists."""

import contextlib
import os
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

FAULT = "alsys-fault.log"
_TASK = ".alsys-task"


def leave_task(folder: Path, function: Callable[..., object], *arguments: object) -> None:
    """Write the call."""
    folder.mkdir(parents=True, exist_ok=True)
    with open(os.open(folder / _TASK, os.O_WRONLY | os.O_CREAT, 0o600), "wb") as file:
        pickle.dump((function, arguments), file)


def take_task(folder: Path) -> tuple[Callable[..., object], tuple[Any, ...]] | None:
    """Return the call, to only one of those that ask."""
    with contextlib.suppress(FileNotFoundError):
        content = (folder / _TASK).read_bytes()
        if withdraw_task(folder):
            return pickle.loads(content)
    return None


def withdraw_task(folder: Path) -> bool:
    """See to it that no job starts on the call from now on; False if there was none to start."""
    try:
        (folder / _TASK).unlink()
    except FileNotFoundError:
        return False
    return True
