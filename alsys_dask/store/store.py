"""The folder that keeps a study: one driver at a time, and only runs of the same simulators."""

import datetime
import json
import math
import os
import warnings
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from alsys_dask._files import read_json, replacing
from alsys_dask._typing import Array
from alsys_dask.problem.checks import InputError
from alsys_dask.problem.sheet import Sheet
from alsys_dask.problem.target import Target
from alsys_dask.results import Progress, Result, Run, Snapshot, Status
from alsys_dask.solvers.command import Command
from alsys_dask.store.changes import (
    differences,
    further_terms,
    is_other_model,
    merged,
    only_reads_differently,
    read_again,
)
from alsys_dask.store.contents import Contents, fields_of, portable
from alsys_dask.store.journal import JOURNAL, Journal, Record
from alsys_dask.store.lock import StoreLock

RESULT, STATUS = "result.nc", "status.json"
SNAPSHOT = "snapshot.json"
_WAY_OUT = "To start afresh, give this study a store of its own (--store), or delete that folder."


class Store:
    """A store, open for writing until it is closed."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser().absolute()
        self._lock = StoreLock(self.path)
        try:
            self._journal = Journal(self.path / JOURNAL)
        except BaseException:
            self._lock.close()
            raise
        try:
            self.contents = Contents.of(self._journal.records, self.path)
        except BaseException:
            self.close()
            raise

    def begin(
        self,
        target: Target,
        seed: int,
        given: Sequence[Run] = (),
        by_hand: Collection[str] = (),
        surrogate: dict[str, Any] | None = None,
    ) -> list[Run]:
        """Check that the stored runs are this problem's simulators', and note the new start.

        Returns the earlier runs of these simulators: those `given` now, and those kept.
        `surrogate` describes what this driver fits, if anything.
        """
        for added in further_terms(target, self.contents.identities):
            self._append(added)
        identities, known = target.identities(), dict(self.contents.identities)
        runs = [run for run in self.contents.runs.values() if run.purpose != "void"]
        worked = {run.simulator for run in runs if run.outputs} | self.contents.blocks.keys()
        if worked and not worked & identities.keys():
            raise InputError(
                f"The store {self.path} was made for other simulators "
                f"({', '.join(sorted(worked))}). {_WAY_OUT}"
            )
        reread = self._read_again(target, runs)
        changed = [
            n for n in identities if n in worked - reread.keys() and known[n] != identities[n]
        ]
        for name in changed:
            self._allow_change(name, identities[name], others=bool(worked - set(changed)))
        outdated = [n for n in identities if n in known and is_other_model(known[n], identities[n])]
        # First, so that no crash leaves an old model's earlier runs under a new identity.
        if (earlier := merged(self.contents.earlier, given, outdated, self.path)) != (
            self.contents.earlier
        ):
            self._append({"record": "earlier", "runs": [fields_of(r, self.path) for r in earlier]})
        # A simulator that has only ever failed was wrongly set up, and gets a fresh start.
        hopeless = {run.simulator for run in runs} - worked - set(by_hand)
        for name, identity in identities.items():
            record: Record = {"record": "simulator", "name": name, "identity": identity}
            if name in reread:
                record["reread"] = [fields_of(run, self.path) for run in reread[name]]
            if known.get(name) != identity or name in hopeless:
                self._append(record)
        if self.contents.unkept and not earlier:
            warnings.warn(
                f"This study was last given {self.contents.unkept} earlier runs, by a release that "
                "did not keep them. Give the table again (--data), or it goes on without them.",
                stacklevel=2,
            )
        fitted = {"surrogate": surrogate} if surrogate else {}
        self._append({"record": "study", "seed": seed, **fitted})
        return [run for run in earlier if run.simulator in identities]

    def _read_again(self, target: Target, runs: list[Run]) -> dict[str, list[Run]]:
        """The runs of each command that now reads other numbers from the same files."""
        found, identities = {}, target.identities()
        for name, source in target.sources.items():
            old, own = self.contents.identities.get(name, {}), source.simulator
            if isinstance(own, Command) and only_reads_differently(old, identities[name]):
                before = [run for run in runs if run.simulator == name]
                if after := read_again(own, old, before):
                    lost = len(before) - len(after)
                    warnings.warn(
                        f"The outputs of {name!r} are read in a new way, so {len(after)} runs have "
                        "been read again from their folders."
                        + f" {lost} others cannot be, and are set aside."
                        * bool(lost),
                        stacklevel=2,
                    )
                    found[name] = after
        return found

    def _allow_change(self, name: str, identity: dict[str, Any], others: bool) -> None:
        """Refuse a changed simulator, unless it is an expression, whose runs cost nothing."""
        old = self.contents.identities[name]
        parts = differences(old, identity)
        if "expression" in old and (others or parts == ["expression"]):
            warnings.warn(f"{name!r} has changed, so its stored runs are set aside.", stacklevel=2)
            return
        key = next((part for part in parts if part not in ("outputs", "patterns")), parts[0])
        detail = (
            f" (it was {old.get(key)})" if key not in ("templates", "files", "patterns") else ""
        )
        detail += ", and no run's folder was kept to be read again" * only_reads_differently(
            old, identity
        )
        raise InputError(
            f"The store {self.path} was made for another simulator: {name!r} differs in its "
            f"{key}{detail}. Undo the change, if those runs are to be used. {_WAY_OUT}"
        )

    def history(self, sheet: Sheet, job: str, events: list[str]) -> list[Progress]:
        """Return the estimates of earlier drivers, if they were of the same problem."""
        status = read_json(Status, self.path / STATUS)
        snapshot = status and status.history and read_json(Snapshot, self.path / SNAPSHOT)
        same = snapshot and snapshot.sheet == sheet and status.events == events
        # A design's probabilities have the events' names, but are not the stated problem's.
        same = same and (status.method == job or "optimize" not in (status.method, job))
        return [p for p in status.history if p.calls <= len(self.contents.runs)] if same else []

    def started(self, run: Run) -> None:
        """Note an attempt, so that its folder can be searched if this driver dies."""
        self._append({"record": "start", **fields_of(run, self.path)})

    def ended(self, run: Run) -> None:
        """Keep a finished call."""
        self._append({"record": "run", **fields_of(run, self.path)})

    def keep_block(self, simulator: str, digest: str, values: Array) -> None:
        """Keep the outputs of calls made in bulk; NaN is a call that gave none."""
        cells = [None if math.isnan(value) else value for value in values.tolist()]
        self._append({"record": "block", "simulator": simulator, "points": digest, "values": cells})

    def _append(self, record: Record) -> None:
        now = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
        self._lock.check()
        self._journal.append({**record, "time": now})
        self.contents.apply(record, self.path)

    def save_status(self, status: Status) -> None:
        """Replace what readers see of the running study."""
        running, failures = map(self._portable, (status.running, status.failures))
        self._save(STATUS, replace(status, running=running, failures=failures))

    def _portable(self, runs: Iterable[Run]) -> list[Run]:
        return [portable(run, self.path) for run in runs]

    def save_snapshot(self, snapshot: Snapshot) -> None:
        """Replace what plots and reports are drawn from."""
        self._save(SNAPSHOT, snapshot.detached())

    def _save(self, name: str, item: Status | Snapshot) -> None:
        self._lock.check()
        with replacing(self.path / name) as path:
            path.write_text(json.dumps(item, default=vars, separators=(",", ":")))

    def save_result(self, result: Result) -> None:
        """Replace the stored result."""
        from alsys_dask.results.dataset import to_netcdf  # xarray is slow to import.

        dataset = result.to_xarray()
        folders = [run.folder or "" for run in self._portable(result.runs)]
        dataset["run_folder"] = "run", np.array(folders, dtype=str)
        self._lock.check()
        with replacing(self.path / RESULT) as path:
            path.write_bytes(to_netcdf(dataset))

    def close(self) -> None:
        self._journal.close()
        self._lock.close()
