"""`alsys ask` and `alsys tell`: a study whose simulations the user makes."""

import contextlib
import json
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from alsys_dask.api.place import Place
from alsys_dask.api.settings import new_loop
from alsys_dask.cli.reporting import NOT_CONVERGED, as_json, plain_errors, stdout_to_stderr
from alsys_dask.display.progress import say
from alsys_dask.display.summary import estimate_text, summary
from alsys_dask.goals.probability import EstimatePf
from alsys_dask.learning.loop import Loop
from alsys_dask.metamodel.log import RunLog
from alsys_dask.problem.checks import InputError
from alsys_dask.problem.entries import entries_of
from alsys_dask.problem.inputs.arrays import Field, entry
from alsys_dask.problem.problem import target_of
from alsys_dask.problem.simulators.base import Manual
from alsys_dask.results import Run
from alsys_dask.runner.control import Control
from alsys_dask.runner.runner import Runner
from alsys_dask.studyfile.reading import read_study
from alsys_dask.tables.answers import read_answers
from alsys_dask.tables.runs import runs_table
from alsys_dask.tables.writing import write_table


@contextlib.contextmanager
def _opened(path: Path, **flags: Any) -> Iterator[tuple[Loop, Runner]]:
    study = read_study(path)
    settings = study.settings | {name: value for name, value in flags.items() if value is not None}
    batch, store = settings.pop("batch", None), settings.pop("store")
    loop = new_loop(
        target_of(study.problem),
        EstimatePf(),
        **{k: v for k, v in settings.items() if k not in ("synchronous", "progress")},
    )
    sources = loop.log.runnable
    manual = {name for name, source in sources.items() if isinstance(source.simulator, Manual)}
    by_hand = frozenset(manual or sources)
    place = Place(None, batch, False, store, False, "seed" not in settings, by_hand)
    with place.opened(loop.log) as (pool, opened, watch):
        yield loop, Runner(loop, pool, opened, place.batch, False, watch, Control(), by_hand)


def _fields_at(log: RunLog, run: Run) -> dict[str, float]:
    """The values of a run's fields, which whoever makes it needs rather than their terms."""
    arguments = log.runnable[run.simulator].simulator.arguments(run.point)
    fields = (name for name in arguments if isinstance(log.space.arrays.get(name), Field))
    return {entry(n, i): value for n in fields for i, value in enumerate(arguments[n].tolist())}


def ask(path: Path, output: Path | None, **flags: Any) -> None:
    """Write the runs that are wanted; those asked for before and not yet told come again."""
    with plain_errors():
        if output is not None and output.exists():
            raise InputError(f"{output} exists, and may hold results. Give the batch a new name.")
        with stdout_to_stderr(), _opened(path, **flags) as (loop, runner):
            result = runner.run()
        log = loop.log
        asked = dict.fromkeys(run.simulator for run in log.pending) or log.runnable
        sources = [log.runnable[name] for name in asked]
        taken = {name for source in sources for name in source.inputs}
        inputs = [name for name in log.space.parts(log.target.problem.inputs) if name in taken]
        outputs = list(dict.fromkeys(n for source in sources for n in source.simulator.outputs))
        columns = [n for name in outputs for n in entries_of(name, log.target.sizes.get(name))]
        runs = [replace(run, point=run.point | _fields_at(log, run)) for run in log.pending]
        inputs += [
            name for name in dict.fromkeys(n for r in runs for n in r.point) if name not in taken
        ]
        write_table(*runs_table(runs, inputs, columns, ["error"]), output)
    if log.pending:
        say(f"{len(log.pending)} runs to make. Fill in {', '.join(outputs)}; then `alsys tell`.")
    else:
        say(f"No more runs are wanted.\n{summary(result)}")
        sys.exit(0 if result.converged else NOT_CONVERGED)


def tell(path: Path, table: Path, in_json: bool, correct: bool, **flags: Any) -> None:
    """Keep the runs in a table that `ask` wrote, and say where the study stands."""
    with plain_errors(), stdout_to_stderr(), _opened(path, **flags) as (loop, runner):
        answers = read_answers(table, runner.restored(), correct)
        result, taken, waiting = runner.tell(answers), len(answers), len(loop.log.pending)
    if in_json:
        print(json.dumps(as_json(result) | {"pending": waiting, "done": loop.done}))
    elif loop.done:
        print(f"Took {taken} runs.\n{summary(result)}")
    else:
        estimates = "; ".join(map(estimate_text, result.events.values()))
        print(f"Took {taken} runs. Not converged: {estimates}.")
        if waiting:
            print(f"{waiting} are still out. If one cannot be made, say why in its error cell.")
        print("Run `alsys ask`: the interval must be tight, and then survive runs that test it.")
