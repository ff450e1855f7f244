"""Writing files so that a crash leaves the old or the new, and locks that die with their owner."""

import contextlib
import errno
import functools
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

try:
    import fcntl
except ImportError:
    raise ImportError("alsys-dask needs Linux or macOS; on Windows, use WSL.") from None


def sync_folder(folder: Path) -> None:
    """Make a new or renamed file's name last through a power cut, where the file system can."""
    descriptor = os.open(folder, os.O_RDONLY)
    with contextlib.suppress(OSError):
        os.fsync(descriptor)
    os.close(descriptor)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to, and move it over `path` only once it is whole."""
    temporary = path.with_name(f".{path.name}.partial")
    try:
        yield temporary
        with temporary.open("rb") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


@functools.cache
def _reader(kind: type) -> Any:
    from pydantic import TypeAdapter  # Slow to import, and a new study reads no such file.

    return TypeAdapter(kind)


def read_json(kind: type, path: Path) -> Any:
    """Return a dataclass from a file that can be made again; None if it is missing or damaged."""
    try:
        content = json.loads(path.read_bytes())
        return _reader(kind).validate_python(content)
    except (FileNotFoundError, ValueError, RecursionError):
        return None


def try_lock(file: IO[bytes], shared: bool = False) -> bool:
    """Lock an open file until it is closed; False if someone else holds it.

    A file system that has no locks counts as granting them.
    """
    try:
        fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True


def is_locked(path: Path) -> bool:
    """Whether a living process holds a file's lock."""
    try:
        # NFS grants an exclusive lock only on a file that is open for writing.
        with path.open("r+b" if os.access(path, os.W_OK) else "rb") as file:
            return not try_lock(file)
    except FileNotFoundError:
        return False


def tail(path: Path, lines: int = 12) -> str:
    """Return the last lines of a log that are not blank."""
    try:
        with path.open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - 4000, 0))
            text = file.read().decode(errors="replace")
    except OSError:
        return ""
    return "\n".join([line.rstrip() for line in text.splitlines() if line.strip()][-lines:])
