"""How another thread steers a runner, and what it hears back."""

import queue
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from alsys_dask.results import Snapshot, Status

Callback = Callable[[Status], object]


@dataclass
class Control:
    """Wishes that a runner reads at each turn of its loop.

    Attributes
    ----------
    changes : queue
        Pairs of "budget", "tolerance" or "batch" and its new value.
    interrupt : callable
        Set by the runner: ends a simulation that blocks its thread, where that can be done.
    watched : bool
        Whether anyone wants `snapshot` kept up to date.
    opened : Event
        Set once the store and the workers have accepted the study.
    callback : callable, optional
        The user's, which hears of each finished run.
    """

    paused: bool = False
    stopped: bool = False
    changes: queue.SimpleQueue[tuple[str, Any]] = field(default_factory=queue.SimpleQueue)
    interrupt: Callable[[], None] = lambda: None
    watched: bool = False
    snapshot: Snapshot | None = None
    opened: threading.Event = field(default_factory=threading.Event)
    callback: Callback | None = None
    _called_off: bool = False

    def call_back(self, status: Status) -> None:
        """Tell the callback of a finished run, and stop the study if it says so."""
        if self.callback is not None and self.callback(status):
            self.stopped = self._called_off = True

    def explained(self, reason: str, converged: bool) -> str:
        """Return a study's reason, with the callback's part in it."""
        cut_short = self._called_off and not converged
        return f"The callback asked to stop. {reason}" if cut_short else reason
