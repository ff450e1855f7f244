"""Reading numbers from what a solver wrote."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from alsys_dask.execution.processes import STDOUT
from alsys_dask.problem.checks import InputError, require_known

# Fortran may write D for E, and drops the letter before an exponent of three digits.
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[EDQ]([-+]?\d+)|([-+]\d{3}))?", re.I | re.A)
_CHOICES = ("first", "last", "max", "min")


def read_number(text: str) -> float:
    """Return a finite number written by C or Fortran; raise ValueError for anything else."""
    match = _NUMBER.fullmatch(text.strip())
    value = float(f"{match[1]}e{match[2] or match[3] or 0}") if match else math.nan
    if not math.isfinite(value):
        raise ValueError(f"{text[:80]!r} is not a finite number")
    return value


def inside_folder(name: Any, where: str) -> str:
    """Return a file name that stays inside a run's folder, or refuse it."""
    path = PurePosixPath(name)
    if path.is_absolute() or ".." in path.parts or not path.parts or "\0" in str(name):
        raise InputError(f"{where}: {str(name)!r} must be a file inside the run's folder.")
    return str(path)


@dataclass(frozen=True)
class Output:
    """Where one number is: a file, a pattern with one group, and which match to take."""

    file: str
    pattern: str
    match: str | None

    @classmethod
    def read_settings(cls, settings: Any, where: str) -> "Output":
        """Check a user's dict of file, pattern and match."""
        if not isinstance(settings, Mapping):
            raise TypeError(f"{where} must be a dict with a file and a pattern.")
        for key in settings:
            require_known(key, ("file", "pattern", "match"), where)
        pattern, match = settings.get("pattern"), settings.get("match")
        if not isinstance(pattern, str):
            raise InputError(f"{where} needs a pattern.")
        try:
            groups = re.compile(pattern).groups
        except re.error as error:
            raise InputError(f"{where}: the pattern is no regular expression: {error}.") from None
        if groups != 1:
            raise InputError(
                f"{where}: the pattern needs one (group) for the number, not {groups}."
            )
        if match is not None:
            require_known(match, _CHOICES, f"{where}, match")
        return cls(inside_folder(settings.get("file", STDOUT), where), pattern, match)

    def read(self, folder: Path) -> float:
        """Return the number; raise ValueError, with the cause, if there is none."""
        try:
            text = (folder / self.file).read_text(encoding="utf-8-sig", errors="replace")
        except (FileNotFoundError, IsADirectoryError):
            raise ValueError(f"{self.file} was not written") from None
        found = re.findall(self.pattern, text, re.MULTILINE)
        if not found:
            raise ValueError(f"nothing in {self.file} matches {self.pattern}")
        if self.match is None and len(found) > 1:
            raise ValueError(
                f"the pattern matches {len(found)} times in {self.file}; set match to "
                '"first", "last", "max" or "min"'
            )
        if self.match in ("max", "min"):
            return (max if self.match == "max" else min)(map(read_number, found))
        return read_number(found[-1 if self.match == "last" else 0])
