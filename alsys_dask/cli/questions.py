"""`alsys form`, `alsys curve` and `alsys optimize`."""

import json
import sys
from pathlib import Path
from typing import Any

from alsys_dask.api import questions
from alsys_dask.cli.reporting import CONVERGED, NOT_CONVERGED, plain, plain_errors, stdout_to_stderr
from alsys_dask.cli.running import settings_of
from alsys_dask.display.answers import answer_text
from alsys_dask.display.progress import say
from alsys_dask.problem.checks import InputError, require_known
from alsys_dask.problem.problem import target_of
from alsys_dask.results import Form, Optimum
from alsys_dask.studyfile.reading import Study, read_study
from alsys_dask.studyfile.schema import at

_NEEDS = {
    "curve": (("name", "values"), "a [curve] table with name and values, or --name and --values"),
    "optimize": (("design", "cost", "target"), "an [optimize] table with design, cost and target"),
}


def check_questions(study: Study) -> None:
    """Refuse tables of the next questions that do not fit the problem."""
    for name in study.form.get("characteristic", ()):
        require_known(name, target_of(study.problem).space.names, "form.characteristic")
    with at("[curve]"):
        if study.curve:
            questions.curve_goal(study.problem, **study.curve)
    with at("[optimize]"):
        if study.optimize:
            questions.design_goal(study.problem, **study.optimize)


def ask(job: str, path: Path, in_json: bool, **flags: Any) -> None:
    """Run one of the jobs, print its answer, and exit."""
    with plain_errors(), stdout_to_stderr():
        own = {key: flags.pop(key, None) for key in ("name", "values", "target")}
        own["values"] = own["values"] and _numbers(own["values"])
        study = read_study(path)
        check_questions(study)
        asked = getattr(study, job) | {key: v for key, v in own.items() if v is not None}
        characteristic = asked.pop("characteristic", {})
        keys, words = _NEEDS.get(job, ((), ""))
        if not asked.keys() >= set(keys):
            raise InputError(f"alsys {job} needs {words}.")
        settings = settings_of(study, **flags)
        settings = {k: v for k, v in settings.items() if k not in ("method", "surrogate")}
        try:
            found = getattr(questions, job)(study.problem, **asked, **settings)
        except KeyboardInterrupt:
            say("The study was interrupted; run it again to go on.")
            sys.exit(NOT_CONVERGED)
        factors = {}
        if isinstance(found, Form) and found.design_point:
            factors = found.partial_factors(characteristic)
    more: dict[str, Any] = {"partial_factors": factors} if factors else {}
    if isinstance(found, Optimum):
        more |= {name: getattr(found, name) for name in ("pf", "interval", "interval_kind")}
    text = f"{answer_text(found, factors)}\nStore: {settings['store']}"
    print(json.dumps(plain(found) | plain(more)) if in_json else text)
    sys.exit(CONVERGED if found.converged else NOT_CONVERGED)


def _numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise InputError(f"--values must be numbers, such as 10,20,40, not {text!r}.") from None
