"""Keeping what a background thread prints out of whichever notebook cell ran last."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

_sinks: dict[int, Callable[[str], None]] = {}


class _Router:
    """A stream's `write`, which hands the text of registered threads to their own sinks."""

    def __init__(self, write: Callable[[str], Any]) -> None:
        self._write = write

    def __call__(self, text: str) -> Any:
        sink = _sinks.get(threading.get_ident())
        if sink is None:
            return self._write(text)
        sink(text[-2000:])
        return len(text)


@contextlib.contextmanager
def captured(sink: Callable[[str], None]) -> Iterator[None]:
    """In a Jupyter kernel, send this thread's printing and warnings to `sink`."""
    streams: list[Any] = [sys.stdout, sys.stderr]
    for stream in streams:
        # The kernel relies on its own stream objects, so they stay, and only `write` is wrapped.
        if type(stream).__module__.startswith("ipykernel") and type(stream.write) is not _Router:
            stream.write = _Router(stream.write)
    _sinks[threading.get_ident()] = sink
    try:
        yield
    finally:
        del _sinks[threading.get_ident()]
