"""A study's standing as HTML: can it be trusted yet, and what are the workers doing?"""

import time

from alsys_dask.display import pages
from alsys_dask.display.markup import Markup, join, table, tag
from alsys_dask.execution.status import Status
from alsys_dask.learning.challenge import PURPOSES
from alsys_dask.learning.result import Result

_MOST_RUNNING = 8
_PURPOSES = {"initial": "first design", "refine": "narrow the interval", "retry": "second try"}


def headline(status: Status, result: Result, error: BaseException | None) -> Markup:
    """Return Pf, and in plain words whether it has converged and why not."""
    if error is not None:
        lines = [f"{type(error).__name__}: {error}", *getattr(error, "__notes__", [])]
        return pages.banner(
            "bad", "Ended with an error", tag("pre", "\n".join(lines)), result.events
        )
    if not status.live:
        return pages.outcome(result)
    words = _why_not(status, result)
    if status.state == "paused":
        waiting = f"{status.in_flight} in flight will finish and be kept. " * bool(status.in_flight)
        return pages.banner("unsure", "Paused, not converged", waiting + words, result.events)
    words = f"{status.message} {words}".strip()
    return pages.banner("", "Running, not converged", words, result.events)


def _why_not(status: Status, result: Result) -> str:
    if not status.history:
        return "The first runs are being made, so there is no estimate yet."
    for name, estimate in result.events.items():
        (low, high), pf = estimate.interval, estimate.pf
        which = f" of {name}" * (len(result.events) > 1)
        if pf == 0:
            return f"The surrogates show no failure{which} so far."
        if any(run.purpose in PURPOSES for run in status.running):
            return "Runs are now trying to prove the surrogates wrong, before they are believed."
        if (side := max(high - pf, pf - low) / pf) > status.tolerance:
            reach = f"{side + 1:.3g} times Pf" if side > 1 else f"{side:.0%} from Pf"
            return (
                f"The interval{which} still reaches {reach}, and must come within "
                f"{100 * status.tolerance:g}%."
            )
    return "The interval looks tight, but the method's stopping rule is not met yet."


def activity(status: Status) -> Markup:
    """Return the calls and costs, the workers, and the runs in flight."""
    workers = "in the driver's process"
    if status.workers is not None:
        workers = f"on {status.workers} worker{'s' * (status.workers != 1)}"
    parts: list[object] = [f"{sum(status.calls.values())} of {status.budget} calls spent"]
    if status.live:
        parts.append(f" · {status.in_flight} in flight {workers}")
        if (status.dashboard or "").startswith(("http://", "https://", "/")):
            link = tag("a", "Dask dashboard", href=status.dashboard or "", target="_blank")
            parts += [" · ", link]
    clock = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(status.updated))
    parts.append(f" · method {status.method}, seed {status.seed} · as of {clock}")
    return tag("p", *parts)


def details(status: Status) -> Markup:
    """Return the tables of simulators, of runs in flight and of failed runs."""
    running = (
        [run.number, run.simulator, _purpose(run.purpose), pages.point_text(run, 4)]
        for run in status.running[:_MOST_RUNNING]
    )
    title = "In flight" + f" (the first {_MOST_RUNNING})" * (status.in_flight > _MOST_RUNNING)
    side_by_side = (
        tag("div", pages.calls_table(status.calls, status.costs)),
        tag("div", table(title, ["Run", "Simulator", "Purpose", "Point"], running)),
    )
    return join([
        tag("div", *side_by_side, style="display: flex; flex-wrap: wrap; column-gap: 3em"),
        pages.failures_table(status.failures, 10, status.failed),
    ])  # fmt: skip


def _purpose(purpose: str) -> str:
    return f"challenge ({purpose})" if purpose in PURPOSES else _PURPOSES.get(purpose, purpose)
