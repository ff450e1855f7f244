"""What the answers of all jobs have in common."""

from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from alsys_dask.results.runs import Run

_COMMON = ("converged", "reason", "calls", "runs", "seed", "search_power")


@dataclass(frozen=True, eq=False, kw_only=True)
class FromStudy:
    """An answer's study, as in `Result`. Each kind adds `converged`, `reason` and `calls`."""

    runs: tuple[Run, ...] = field(default=(), repr=False, compare=False)
    seed: int | None = field(default=None, compare=False)
    search_power: float | None = field(default=None, compare=False)


Found = TypeVar("Found", bound=FromStudy)


def common_fields(source: Any) -> dict[str, Any]:
    """Return the fields that a `Result` and every other answer have."""
    return {name: getattr(source, name) for name in _COMMON}


def from_study(answer: Found, result: Any) -> Found:
    """Return an answer with the common fields of the `Result` that it was made from."""
    return replace(answer, **common_fields(result))
