"""Independent pieces of arithmetic, such as the fits of several outputs."""

from collections.abc import Callable, Sequence
from typing import Any


class Tasks:
    """Does them in this process. A cluster's own kind shares them out, with the same results."""

    def lanes(self) -> int:
        """Return how many could be done at once just now."""
        return 1

    def map(self, kind: str, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """Return the function of each item. Items of one `kind` take about equally long."""
        return [function(item) for item in items]
