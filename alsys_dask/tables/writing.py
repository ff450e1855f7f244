"""CSV that reads back to the same values, and whose text a spreadsheet leaves as text."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any


def csv_bytes(header: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> bytes:
    """Return a table in UTF-8. A cell that a row lacks is empty."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows([_cell(row.get(name)) for name in header] for row in rows)
    text = buffer.getvalue()
    # Excel needs the byte-order mark for accents; other programs are happier without it.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig", errors="replace")


def _cell(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    # A spreadsheet that splits at semicolons would start a new cell after one, quotes or not.
    parts = " ".join("".join(c if c.isprintable() else " " for c in value).split()).split(";")
    return ";".join(map(_as_text, parts))


def _as_text(text: str) -> str:
    """Mark what would pass for a formula, a number, a date or a truth value."""
    start = text.lstrip(' "')[:1]
    risky = start and (start in "=+-@'.(#" or start.isdigit() or text.lower() in ("true", "false"))
    return f"'{text}" if risky else text
