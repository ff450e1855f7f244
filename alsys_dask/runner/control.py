"""How another thread steers a runner, and what it hears back."""

import queue
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from alsys_dask.results import Snapshot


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
    """

    paused: bool = False
    stopped: bool = False
    changes: queue.SimpleQueue[tuple[str, Any]] = field(default_factory=queue.SimpleQueue)
    interrupt: Callable[[], None] = lambda: None
    watched: bool = False
    snapshot: Snapshot | None = None
    opened: threading.Event = field(default_factory=threading.Event)
