"""The commands that run a study."""

import json
import sys
from pathlib import Path
from typing import Any

from alsys_dask.api.admissible import admissible_domain
from alsys_dask.api.certifying import certify
from alsys_dask.api.estimating import run
from alsys_dask.backends.cluster import Cluster
from alsys_dask.cli.reporting import (
    NOT_CONVERGED,
    UNSAFE,
    finish,
    plain,
    plain_errors,
    stdout_to_stderr,
    study_json,
)
from alsys_dask.display.summary import calls_line, power_lines
from alsys_dask.markup.rendering import printable
from alsys_dask.problem.checks import InputError
from alsys_dask.problem.problem import Problem, target_of
from alsys_dask.store.loading import load
from alsys_dask.studyfile.reading import Study, read_study
from alsys_dask.tables.runs import read_points


def _read(path: Path, **flags: Any) -> tuple[Problem, dict[str, Any]]:
    study = read_study(path)
    return study.problem, settings_of(study, **flags)


def settings_of(
    study: Study, workers: int | None, scheduler_file: Path | None, **flags: Any
) -> dict[str, Any]:
    """Return a study's settings; flags that were given override its [run] table."""
    if workers is not None and scheduler_file is not None:
        raise InputError("Give --workers or --scheduler-file, not both.")
    client: Any = scheduler_file or study.cluster
    if workers is not None:
        client = Cluster(scheduler="local", jobs=workers) if workers else None
    given = {name: value for name, value in flags.items() if value is not None}
    return {"progress": True, "client": client, **study.settings, **given}


def _without(settings: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if name not in names}


def run_study(path: Path, in_json: bool, sensitivity: bool, **flags: Any) -> None:
    """`alsys run`."""
    with plain_errors(), stdout_to_stderr():
        problem, settings = _read(path, **flags)
        try:
            result = run(problem, **settings)
        except KeyboardInterrupt:
            result = load(settings["store"])
        found = result.sensitivity() if sensitivity and result._state and result.pf > 0 else None
    finish(result, settings["store"], in_json, found)


def certify_study(path: Path, in_json: bool, **flags: Any) -> None:
    """`alsys certify`."""
    with plain_errors(), stdout_to_stderr():
        problem, settings = _read(path, **flags)
        found = certify(problem, **_without(settings, "method", "tolerance"))
    lines = [f"Verdict: {found.verdict}", found.reason, f"Bound: {found.bound:.3e}"]
    text = printable("\n".join([*lines, *power_lines(found.search_power), calls_line(found.calls)]))
    print(json.dumps(plain(found)) if in_json else text)
    sys.exit({"safe": 0, "unsafe": UNSAFE, "undecided": NOT_CONVERGED}[found.verdict])


def map_domain(path: Path, in_json: bool, points: Path | None, **flags: Any) -> None:
    """`alsys domain`."""
    with plain_errors(), stdout_to_stderr():
        problem, settings = _read(path, **flags)
        space = target_of(problem).space
        designs = read_points(points, space.names) if points else None
        domain = admissible_domain(problem, **_without(settings, "method", "tolerance", "budget"))
        if domain._shares is None:
            raise InputError(
                "There are too few runs for a surrogate of each check; raise max_cost."
            )
        admitted, doubtful = domain._shares
        chances = domain.probability(designs).tolist() if designs else []
    if in_json:
        answer = {"admitted": admitted, "in_doubt": doubtful, "probability": chances}
        print(json.dumps(answer | {"cost": domain.cost} | study_json(domain)))
        return
    print(f"{domain.reason}\nAdmitted: {admitted:.2%} of the designs; in doubt: {doubtful:.2%}")
    print(printable(f"{calls_line(domain.calls)}, at a cost of {domain.cost:g}"))
    for row, value in enumerate(chances, 1):
        print(f"Design {row}: admissible with probability {value:.3f}")
