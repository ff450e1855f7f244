"""`alsys init`. It imports nothing heavy, so it is instant."""

import shlex
from importlib import resources
from pathlib import Path

import click

_FILES = ("study.toml", "model.py")


def init(folder: Path) -> None:
    """Write a study that runs as it stands, and overwrite nothing."""
    for name in _FILES:
        if (folder / name).exists() or (folder / name).is_symlink():
            raise click.UsageError(f"{folder / name} exists already; choose another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in _FILES:
            (folder / name).write_bytes(
                (resources.files(__package__) / "starter" / name).read_bytes()
            )
    except OSError as error:
        raise click.UsageError(f"{folder} cannot be written to: {error.strerror}.") from None
    study = shlex.quote(str(folder / _FILES[0]))
    print(f"Wrote {study}, and {_FILES[1]} beside it. Next:")
    print(f"  alsys check {study}\n  alsys run {study}")
