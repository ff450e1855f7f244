"""A form that loads a study file, shows it, and starts it."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import ipywidgets as w
from matplotlib.figure import Figure

from alsys_dask.backends.cluster import Cluster
from alsys_dask.display.plots import inputs, style
from alsys_dask.display.widgets.questions import QuestionFields
from alsys_dask.display.widgets.view import field, wrapping_row
from alsys_dask.markup.rendering import render
from alsys_dask.methods.registry import METHODS
from alsys_dask.problem.checks import InputError
from alsys_dask.problem.problem import Problem, target_of
from alsys_dask.studyfile.reading import Study, read_study

_HERE, _LOCAL, _QUEUE = "this kernel", "local workers", "SLURM"
_COLUMNS = 5
_JOB_FIELDS = {
    "cores": (w.IntText, "Cores a run", "11em"), "memory": (w.Text, "Memory", "10em"),
    "walltime": (w.Text, "Wall time", "13em"), "queue": (w.Text, "Queue", "12em"),
    "account": (w.Text, "Account", "12em"),
}  # fmt: skip


class SetupForm(w.VBox):
    """The form. `run` is the background run that it started, or None."""

    def __init__(
        self, path: str, start: Callable[..., Any], settings_for: Callable[..., dict[str, Any]]
    ) -> None:
        """`settings_for(job, settings)` keeps the settings that a job takes."""
        self._start, self._settings_for, self.run = start, settings_for, None
        self._study: Study | None = None
        self._path = field(w.Text, "Study file", "40em", value=path, placeholder="study.toml")
        load = w.Button(description="Load")
        self._go = w.Button(description="Start the study", button_style="primary")
        methods, self._question = list(METHODS), QuestionFields()
        self._method = field(w.Dropdown, "Method", "13em", options=methods)
        self._where = field(w.Dropdown, "Run on", "15em", options=[_HERE, _LOCAL, _QUEUE])
        self._jobs = field(w.IntText, "Workers", "10em", value=2)
        self._job_fields = {name: field(*spec) for name, spec in _JOB_FIELDS.items()}
        self._job_row = wrapping_row(*self._job_fields.values())
        self._store = field(w.Text, "Store", "40em")
        self._message, self._tables = w.HTML(), w.HTML()
        self._densities = w.Image(format="png", layout={"align_self": "flex-start"})
        self._preview = w.VBox([self._tables, self._densities])
        self._choices = w.VBox([
            self._question, wrapping_row(self._method, self._where, self._jobs), self._job_row,
            wrapping_row(self._store, self._go),
        ])  # fmt: skip
        self._view = w.VBox()
        super().__init__([
            wrapping_row(self._path, load), self._preview, self._choices, self._message, self._view,
        ])  # fmt: skip
        load.on_click(lambda _: self._attempt(self._load))
        self._go.on_click(lambda _: self._attempt(self._launch))
        for choice in (self._where, self._question.job):
            choice.observe(self._reveal, "value")
        self._reveal()
        if path:
            self._attempt(self._load)

    def _attempt(self, action: Callable[[], None]) -> None:
        self._message.value = render("remark", "One moment…")
        try:
            action()
            self._message.value = ""
        except Exception as error:
            self._message.value = render("refusal", error)
        self._reveal()

    def _reveal(self, _: object = None) -> None:
        for widget, shown in (
            (self._choices, self._study is not None),
            (self._preview, self._study is not None and not self._view.children),
            (self._method, self._question.job.value == "run"),
            (self._jobs, self._where.value != _HERE),
            (self._job_row, self._where.value == _QUEUE),
        ):
            widget.layout.display = None if shown else "none"

    def _require_idle(self) -> None:
        if self.run is not None and self.run.state in ("running", "paused", "stopping"):
            raise InputError("The study below is still going; stop it first.")
        for view in self._view.children:
            view.close()
        self._view.children = []

    def _load(self) -> None:
        self._require_idle()
        self._study = None
        study = read_study(self._path.value.strip())
        self._tables.value = study.problem._repr_html_()
        count = len(target_of(study.problem).space.names)
        size = 2.0 * min(count, _COLUMNS), 1.3 * math.ceil(count / _COLUMNS)
        self._densities.value = style.png(lambda figure: _densities(figure, study.problem), size)
        self._densities.layout.max_width = f"min(100%, {95 * size[0]:.0f}px)"
        method = getattr(study.settings.get("method"), "name", study.settings.get("method"))
        self._method.value = method if method in self._method.options else "auto"
        self._store.value = str(study.settings["store"])
        cluster = study.cluster or Cluster(scheduler="local", jobs=2)
        self._where.value = _LOCAL if cluster.scheduler == "local" else _QUEUE
        self._jobs.value = cluster.jobs
        for name, control in self._job_fields.items():
            control.value = getattr(cluster, name) or ""
        self._question.fill(study)
        self._study = study

    def _launch(self) -> None:
        self._require_idle()
        assert self._study is not None
        chosen = {"method": self._method.value, "store": self._store.value.strip() or None}
        if getattr(self._study.settings.get("method"), "name", None) == chosen["method"]:
            del chosen["method"]  # The file's own settings of it stand.
        job = self._question.job.value
        settings = self._settings_for(job, self._study.settings | chosen)
        self.run = run = self._start(
            self._study.problem, client=self._cluster(self._study), job=job, **settings,
            **self._question.arguments(),
        )  # fmt: skip
        self._view.children = [run.widget()]

    def _cluster(self, study: Study) -> Cluster | None:
        if self._where.value == _HERE:
            return None
        given = study.cluster or Cluster()
        if self._where.value == _LOCAL:
            jobs = self._jobs.value
            return Cluster(scheduler="local", jobs=jobs, cores=given.cores, tasks=given.tasks)
        settings = {name: control.value for name, control in self._job_fields.items()}
        settings |= {name: settings[name].strip() or None for name in ("queue", "account")}
        scheduler = "slurm" if given.scheduler == "local" else given.scheduler
        return dataclasses.replace(given, scheduler=scheduler, jobs=self._jobs.value, **settings)


def _densities(figure: Figure, problem: Problem) -> None:
    names = target_of(problem).space.names
    rows, columns = math.ceil(len(names) / _COLUMNS), min(len(names), _COLUMNS)
    for place, name in enumerate(names, 1):
        inputs.density(problem, name, ax=figure.add_subplot(rows, columns, place))
