"""What a journal's records add up to."""

import dataclasses
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from alsys_dask._typing import Array
from alsys_dask.problem.checks import InputError
from alsys_dask.problem.simulators.base import SEED
from alsys_dask.results import Run
from alsys_dask.store.journal import JOURNAL, Record

_FIELDS = [f.name for f in dataclasses.fields(Run)]


@dataclass
class Contents:
    """A store's study.

    Attributes
    ----------
    identities : dict
        What each simulator is known by.
    runs : dict
        The ended runs, by number.
    attempts : dict
        For each run that was started and has not ended, its attempts, each with its folder.
    blocks : dict
        For each simulator, the outputs of calls made in bulk, by a digest of their points.
    earlier : list of Run
        The runs that were given as `data`.
    unkept : int
        How many such runs the last driver had, if it was of a release that did not keep them.
    surrogate : dict or None
        What the last driver that learned fitted, if it was of a release that noted this.
    """

    seed: int | None = None
    identities: dict[str, dict[str, Any]] = field(default_factory=dict)
    runs: dict[int, Run] = field(default_factory=dict)
    attempts: dict[int, list[Run]] = field(default_factory=dict)
    blocks: dict[str, dict[str, Array]] = field(default_factory=dict)
    last_number: int = 0
    earlier: list[Run] = field(default_factory=list)
    unkept: int = 0
    surrogate: dict[str, Any] | None = None

    @classmethod
    def of(cls, records: Iterable[Record], store: Path) -> "Contents":
        """Replay the records of the store at a path."""
        contents = cls()
        for place, record in enumerate(records, 1):
            try:
                contents.apply(record, store)
            except (AttributeError, KeyError, TypeError, ValueError, OverflowError) as error:
                raise InputError(
                    f"{store / JOURNAL}: record {place} is damaged ({error!r}). Mend or delete it."
                ) from None
        return contents

    def apply(self, record: Record, store: Path) -> None:
        """Take in one record. Kinds that a later version added are passed over."""
        match record["record"]:
            case "study":
                self.seed, self.unkept = int(record["seed"]), int(record.get("earlier", 0))
                if "surrogate" in record:
                    self.surrogate = dict(record["surrogate"])
            case "earlier":
                self.earlier = [_checked(fields) for fields in record["runs"]]
            case "simulator":
                name = record["name"]
                self.identities[str(name)] = dict(record["identity"])
                # The same name again means another simulator, of which earlier runs say nothing.
                for run in list(self.runs.values()):
                    if run.simulator == name:
                        self.runs[run.number] = dataclasses.replace(run, purpose="void")
                self.blocks.pop(name, None)
                # Unless it only reads its files in another way, and has read these runs again.
                for fields in record.get("reread", ()):
                    run = self._run(fields, store)
                    self.runs[run.number] = run
                if "reread" not in record:
                    self.attempts = {
                        n: a for n, a in self.attempts.items() if a[0].simulator != name
                    }
            case "inputs":
                self._add_inputs(str(record["name"]), dict(record["identity"]), record["were"])
            case "block":
                values = np.array(record["values"], dtype=float)
                self.blocks.setdefault(record["simulator"], {})[record["points"]] = values
            case "start":
                run = self._run(record, store)
                self.attempts.setdefault(run.number, []).append(run)
            case "run":
                run = self._run(record, store)
                self.runs[run.number] = run
                self.attempts.pop(run.number, None)

    def _add_inputs(self, name: str, identity: dict[str, Any], were: dict[str, float]) -> None:
        """A simulator takes further inputs, which had these values in all its runs so far."""

        def extended(run: Run) -> Run:
            point = run.point | were if run.simulator == name else run.point
            return _checked(vars(run) | {"point": point})

        self.identities[name] = identity
        self.runs = {number: extended(run) for number, run in self.runs.items()}
        self.attempts = {number: list(map(extended, own)) for number, own in self.attempts.items()}
        self.earlier = list(map(extended, self.earlier))

    def _run(self, record: Record, store: Path) -> Run:
        run = _checked(record)
        if set(run.point) - {SEED} != set(self.identities[run.simulator]["inputs"]) - {SEED}:
            raise ValueError("not the simulator's inputs")
        self.last_number = max(self.last_number, run.number)
        return dataclasses.replace(run, folder=run.folder and str(store / run.folder))


def _checked(record: Record) -> Run:
    run = Run(**{name: record[name] for name in _FIELDS if name in record})
    numbers = [*run.point.values(), *run.outputs.values(), *run.surprises.values()]
    texts = [run.simulator, run.purpose, run.error or "", run.folder or ""]
    if not (all(isinstance(text, str) for text in texts) and isinstance(run.notes, dict)):
        raise TypeError("a field of the wrong type")
    if not 0 <= (run.seconds or 0) < 1e12:
        raise ValueError("not a duration")
    if not all(map(math.isfinite, numbers)) or type(run.number) is not int:
        raise ValueError("not a finite number")
    return run


def portable(run: Run, store: Path) -> Run:
    """Return a run with its folder relative to the store, which may be moved."""
    inside = run.folder and Path(run.folder).is_relative_to(store)
    folder = str(Path(run.folder or "").relative_to(store)) if inside else run.folder
    return dataclasses.replace(run, folder=folder)


def fields_of(run: Run, store: Path) -> Record:
    """Return a run as a record holds it."""
    return {k: v for k, v in vars(portable(run, store)).items() if v not in (None, {})}
