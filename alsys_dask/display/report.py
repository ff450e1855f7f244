"""One self-contained HTML file about a stored study, for a reviewer."""

import base64
import time
from collections.abc import Callable
from typing import Any

from alsys_dask.display import pages
from alsys_dask.display.markup import STYLE, Markup, table, tag
from alsys_dask.display.plots import estimates, inputs, maps, style, surrogates
from alsys_dask.execution.status import Status
from alsys_dask.learning.result import Result
from alsys_dask.learning.runs import failures

_PAGE = """
body { font: 15px system-ui, sans-serif; max-width: 62em; margin: 2em auto; padding: 0 1em }
h2 { border-bottom: 1px solid #8886; margin-top: 1.6em }
.figures { display: grid; grid-template-columns: repeat(auto-fill, minmax(24em, 1fr)); gap: 1.5em }
figure { margin: 0; break-inside: avoid } img { width: 100% } figcaption { font-size: 0.9em }
"""
_HEAD = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">"
)
_CAVEAT = (
    "The interval covers the error of the surrogates and of sampling. It does not cover errors in "
    "the simulator or in the inputs' distributions, nor a failure region that left no trace in "
    "the runs."
)


def report(name: str, status: Status, result: Result) -> str:
    """Return the page."""
    snapshot, title = result._snapshot, f"Failure probability: {name}"
    settings = {
        "Method": result.method, "Seed": result.seed, "Tolerance": f"{100 * result.tolerance:g}%",
        "Budget": f"{status.budget} calls",
        "As of": time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime(status.updated)),
    }  # fmt: skip
    problem: object = "The store has no snapshot of the problem; run the study again to remake it."
    if snapshot:
        problem = pages.problem_tables(snapshot.sheet)
        settings["On error"] = snapshot.on_error
        settings["Surrogates"] = "; ".join(f"{n}: {fit.kind}" for n, fit in snapshot.fits.items())
        settings["Versions"] = ", ".join(" ".join(pair) for pair in snapshot.versions.items())
    if earlier := sum(run.purpose == "data" for run in result.runs):
        settings["Earlier runs used"] = earlier
    body = [
        tag("h1", title), pages.outcome(result), tag("p", _CAVEAT),
        tag("h2", "The problem"), problem,
        tag("h2", "The evidence"), tag("div", *_figures(result), class_="figures"),
        pages.explanations(result, None),
        tag("h2", "The method"), table("", ["Setting", "Value"], settings.items()),
        pages.calls_table(result.calls, status.costs),
        pages.failures_table(failures(result.runs), 50),
    ]  # fmt: skip
    head = tag("head", _HEAD, tag("title", title), tag("style", Markup(STYLE + _PAGE)))
    return "<!DOCTYPE html>\n" + tag("html", head, tag("body", *body, class_="alsys"), lang="en")


def _figures(result: Result) -> list[Markup]:
    def figure(caption: str, plot: Callable[..., Any], **options: Any) -> Markup:
        image = style.png(lambda canvas: plot(result, ax=canvas.add_subplot(), **options))
        source = "data:image/png;base64," + base64.b64encode(image).decode()
        return tag("figure", tag("img", src=source, alt=caption), tag("figcaption", caption))

    figures = [figure("The estimate and its interval as calls were spent.", estimates.convergence)]
    if len(result.events) > 1:
        figures.append(figure("The events side by side.", estimates.events))
    snapshot = style.snapshot_of(result)
    if snapshot is None:
        return figures
    for event in result.events:
        which = f"{event}: " * (len(result.events) > 1)
        for caption, plot in (
            ("Where the surrogates fail, and where the runs were made.", maps.limit_state_map),
            ("Which limit states fail. Modes overlap, so the sum may pass 100%.", inputs.shares),
            ("Which inputs decide failure.", inputs.importance),
        ):
            figures.append(figure(which + caption, plot, event=event))
    if snapshot.fits:
        figures.append(figure("Each run predicted from the others.", surrogates.leave_one_out))
    if any(fit.weights for fit in snapshot.fits.values()):
        figures.append(figure("The ensembles' members.", surrogates.ensemble_weights))
    return figures
