"""What becomes of a store's runs when the study that opens it has changed."""

import os
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from alsys_dask.problem.target import Target
from alsys_dask.results import Run
from alsys_dask.solvers.command import Command
from alsys_dask.store.journal import Record

Identity = dict[str, Any]
# These parts of a command say how its files are read, and not what it computes.
_READING = {"outputs", "patterns", "fail_on"}
# Earlier runs are of the real model, so they outlast the mending of a deck that never worked.
_MODEL = {"inputs", "version", "expression", "fields"}


def differences(old: Identity, new: Identity) -> list[str]:
    """Return the parts in which two simulators differ."""
    return [key for key in {**old, **new} if old.get(key) != new.get(key)]


def only_reads_differently(old: Identity, new: Identity) -> bool:
    """Whether two commands leave the same files, and differ in what is taken from them."""
    return "command" in old and old != new and set(differences(old, new)) <= _READING


def read_again(command: Command, old: Identity, runs: Sequence[Run]) -> list[Run]:
    """Return the runs as the command now reads them, without those that cannot be read again."""
    new, has_worked = command.identity(), any(run.outputs for run in runs)
    found = []
    for run in runs:
        outcome = command.collect(Path(run.folder)) if run.folder else None
        if outcome is None or outcome.outage:
            same = all(old["patterns"].get(name) == how for name, how in new["patterns"].items())
            if same and old.get("fail_on") == new.get("fail_on"):
                found.append(run)
        # Where nothing ever worked, a run that still fails says nothing of its point.
        elif outcome.outputs or has_worked:
            kept = {
                name: residual
                for name, residual in run.surprises.items()
                if outcome.outputs.get(name) == run.outputs.get(name)
            }
            run = run._with_entries(outcome.entries)
            found.append(replace(run, outputs=outcome.outputs, error=outcome.error, surprises=kept))
    before = {run.number: run.outputs for run in runs}
    if len(found) == len(runs) and all(
        before[run.number].items() <= run.outputs.items()
        and (before[run.number] or not run.outputs)
        for run in found
    ):
        return found
    # Challenges that were passed with other values vouch for nothing.
    return [replace(r, notes={k: v for k, v in r.notes.items() if k != "question"}) for r in found]


def further_terms(target: Target, known: Mapping[str, Identity]) -> list[Record]:
    """Return a record for each simulator whose fields have gained terms, which were 0 before."""
    records: list[Record] = []
    for name, new in target.identities().items():
        old = known.get(name, {})
        if terms := target.sources[name].simulator.terms_beyond(old):
            identity = old | {"inputs": sorted(old["inputs"] + terms), "fields": new["fields"]}
            values = dict.fromkeys(terms, 0.0)
            records.append({"record": "inputs", "name": name, "identity": identity, "were": values})
    return records


def is_other_model(old: Identity, new: Identity) -> bool:
    """Whether earlier runs of the one simulator say nothing of the other."""
    return bool(_MODEL.intersection(differences(old, new)))


def merged(
    kept: Sequence[Run], given: Sequence[Run], outdated: Collection[str], store: Path
) -> list[Run]:
    """Return a store's earlier runs, once it has been given these; numbered below 1.

    A file that is given again replaces what it held before, so that it can be corrected. Runs
    from other tables stay, unless the new one has their point or their simulator is `outdated`.
    """

    def key(run: Run) -> tuple[Any, ...]:
        return run.simulator, *(f"{run.point[name]:.9g}" for name in sorted(run.point))

    given = [
        replace(run, notes={"table": os.path.relpath(run.notes["table"], store)})
        if run.notes
        else run
        for run in given
    ]
    points, tables = set(map(key, given)), {run.notes.get("table") for run in given} - {None}
    rest = [run for run in kept if key(run) not in points]
    staying = [
        r for r in rest if r.simulator not in outdated and r.notes.get("table") not in tables
    ]
    if dropped := len(rest) - len(staying):
        warnings.warn(
            f"{dropped} earlier runs in the store are set aside: their simulator has changed, or "
            "their table no longer holds them.",
            stacklevel=2,
        )
    if given and staying:
        words = "earlier runs from another table, which the store keeps, are used as well."
        warnings.warn(f"{len(staying)} {words}", stacklevel=2)
    runs = [*staying, *given]
    return [replace(run, number=i - len(runs)) for i, run in enumerate(runs)]
