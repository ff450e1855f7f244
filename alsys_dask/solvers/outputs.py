"""Reading numbers from what a solver wrote."""

import codecs
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from alsys_dask.problem.checks import InputError, require_known
from alsys_dask.solvers.processes import STDOUT
from alsys_dask.tables.numbers import read_number
from alsys_dask.tables.table import read_table

_EXPONENT, _SIGN = re.compile(r"(?<=[\d.])[ED][-+]\d", re.I), re.compile(r"[\s=]-")
_CHOICES = ("first", "last", "max", "min", "all")
KEYS = ("file", "pattern", "match", "column")


def inside_folder(name: Any, where: str) -> str:
    """Return a file name that stays inside a run's folder, or refuse it."""
    path = PurePosixPath(name)
    if path.is_absolute() or ".." in path.parts or not path.parts or "\0" in str(name):
        raise InputError(f"{where}: {str(name)!r} must be a file inside the run's folder.")
    return str(path)


@dataclass(frozen=True)
class Output:
    """Where an output is: a file, and a pattern with the match to take, or else a column."""

    file: str
    pattern: str
    match: str | None
    column: str | None = None

    def identity(self) -> dict[str, Any]:
        """Return what a store knows it by."""
        return {key: value for key, value in vars(self).items() if value or key != "column"}

    @classmethod
    def read_settings(cls, settings: Any, where: str) -> "Output":
        """Check a user's dict of file, pattern and match."""
        if not isinstance(settings, Mapping):
            raise TypeError(f"{where} must be a dict with a file and a pattern.")
        for key in settings:
            require_known(key, KEYS, where)
        if (column := settings.get("column")) is not None:
            if not (column and isinstance(column, str)) or settings.keys() & {"pattern", "match"}:
                raise InputError(f"{where}: column is a heading, and takes no pattern or match.")
            return cls(inside_folder(settings.get("file", STDOUT), where), "", None, column)
        pattern, match = settings.get("pattern"), settings.get("match")
        if not isinstance(pattern, str):
            raise InputError(f"{where} needs a pattern.")
        try:
            groups = re.compile(pattern).groups
        except (re.error, RecursionError, OverflowError) as error:
            raise InputError(f"{where}: the pattern is no regular expression: {error}.") from None
        if groups != 1:
            raise InputError(
                f"{where}: the pattern needs one (group) for the number, not {groups}."
            )
        if match is not None:
            require_known(match, _CHOICES, f"{where}, match")
        return cls(inside_folder(settings.get("file", STDOUT), where), pattern, match)

    def matches(self, folder: Path) -> list[str]:
        """Return the text of each match; raise ValueError, with the cause, if there is none."""
        if self.column:
            return []
        text = written(folder, self.file)
        found = []
        for match in re.finditer(self.pattern, text, re.MULTILINE):
            start, end = match.span(1)
            found.append(match[1] or "")
            if _EXPONENT.match(text, max(end, 0)) or _SIGN.match(text, max(start - 2, 0), start):
                raise ValueError(
                    f"the pattern takes {found[-1]!r} from {self.file}, and cuts off its sign or "
                    r"its exponent; capture the whole field with (\S+)"
                )
        if not found:
            raise ValueError(f"nothing in {self.file} matches {self.pattern}")
        return found

    def read(self, folder: Path) -> float | list[float]:
        """Return the number or the array; raise ValueError, with the cause, if there is none."""
        if self.column:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # Its units and totals are the same in every run.
                table = read_table(folder / self.file, [self.column])
            table.require(self.column, "which is an output")
            return table.numbers(self.column).tolist()
        found = self.matches(folder)
        if self.match == "all":
            return list(map(read_number, found))
        if self.match is None and len(found) > 1:
            raise ValueError(
                f"the pattern matches {len(found)} times in {self.file} ({listed(found)}); set "
                'match to "first", "last", "max" or "min", or to "all" for an array'
            )
        if self.match in ("max", "min"):
            return (max if self.match == "max" else min)(map(read_number, found))
        return read_number(found[-1 if self.match == "last" else 0])


def listed(matches: list[str]) -> str:
    """Return the first and the last few matches."""
    shown = matches if len(matches) <= 6 else [*matches[:3], "...", *matches[-3:]]
    return ", ".join(text.strip()[:30] for text in shown)


def written(folder: Path, file: str) -> str:
    """Return a file's text; raise ValueError if there is no such file."""
    try:
        content = (folder / file).read_bytes()
    except (FileNotFoundError, IsADirectoryError):
        raise ValueError(f"{file} was not written") from None
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return re.sub(r"\r\n?", "\n", content.decode("utf-16" if wide else "utf-8-sig", "replace"))
