"""The job for which `alsys ask` last handed out runs, so that `alsys tell` need not be told it."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from alsys_dask._files import read_json, replacing

_ASKED = "asked.json"


@dataclass(frozen=True)
class Asked:
    """A job, and those of its own arguments that were given as flags."""

    job: str = "run"
    flags: dict[str, Any] = field(default_factory=dict)


def keep_asked(store: Path, asked: Asked) -> None:
    """Replace the note of the job."""
    with replacing(store / _ASKED) as path:
        path.write_text(json.dumps(vars(asked)))


def read_asked(store: Path) -> Asked:
    """Return the job that was last asked for; "run" if there is no note of one."""
    return read_json(Asked, store / _ASKED) or Asked()
