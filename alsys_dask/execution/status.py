"""A snapshot of a study, which is all that displays read."""

import dataclasses
import json
from dataclasses import dataclass

from alsys_dask.learning.result import Probability, Progress


@dataclass(frozen=True)
class Status:
    """Where a study stands.

    Attributes
    ----------
    state : {"running", "finished", "stopped"}
    message : str
        What it waits for, or why it ended.
    failed, in_flight, slots : int
        Runs that gave no value, runs that are out, and how many the workers can take at once.
    updated : float
        When it was taken, in seconds since 1970.
    """

    state: str
    message: str
    method: str
    seed: int
    tolerance: float
    budget: int
    events: list[str]
    calls: dict[str, int]
    failed: int
    in_flight: int
    slots: int
    history: list[Progress]
    updated: float

    def to_json(self) -> str:
        return json.dumps(dataclasses.asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Status":
        given = json.loads(text)
        given["history"] = [
            Progress(
                step["calls"],
                {
                    name: Probability(p["pf"], tuple(p["interval"]), p["sampling_error"])
                    for name, p in step["events"].items()
                },
            )
            for step in given["history"]
        ]
        return cls(**{f.name: given[f.name] for f in dataclasses.fields(cls) if f.name in given})
