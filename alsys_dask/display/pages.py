"""Problems and results as HTML."""

import math
from collections.abc import Iterable, Mapping

from alsys_dask.display.markup import Markup, block, join, table, tag
from alsys_dask.learning.result import Explanation, Probability, Result
from alsys_dask.learning.runs import Run, failures
from alsys_dask.problem.problem import Problem
from alsys_dask.problem.sheet import Sheet

# These methods answer another question than how large Pf is, so they never "converge".
_OTHER_QUESTIONS = ("certify", "nested")


def problem_html(problem: Problem) -> str:
    """Return a problem for a notebook."""
    return block(problem_tables(Sheet.of(problem)))


def result_html(result: Result) -> str:
    """Return a result for a notebook."""
    return block(
        outcome(result), explanations(result, 10), calls_table(result.calls, {}),
        failures_table(failures(result.runs), 3),
    )  # fmt: skip


def problem_tables(sheet: Sheet) -> Markup:
    """Return the inputs, the simulators, the limit states and the systems."""
    inputs: list[list[str]] = [
        [name, entry.distribution, *(f"{value:.5g}" for value in entry.quantiles)]
        for name, entry in sheet.inputs.items()
    ]
    inputs += [[name, "constant", "", f"{value:g}", ""] for name, value in sheet.constants.items()]
    simulators = (
        [name, entry.model, ", ".join(entry.inputs), ", ".join(entry.outputs), f"{entry.cost:g}"]
        for name, entry in sheet.simulators.items()
    )
    kind = sheet.correlation_kind.title()
    return join([
        table("Inputs", ["Name", "Distribution", "5%", "Median", "95%"], inputs),
        table("Correlations", ["Input", "Input", kind], sheet.correlation),
        table("Simulators", ["Name", "Model", "Inputs", "Outputs", "Cost"], simulators),
        table("Limit states", ["Name", "Fails where this is <= 0"], sheet.limit_states.items()),
        table("Systems", ["Event", "Logic"], sheet.events.items()),
    ])  # fmt: skip


def banner(mood: str, title: str, words: object, events: Mapping[str, Probability]) -> Markup:
    """Return the answer, and beneath it how far it can be trusted."""
    lines = [
        tag(
            "p", f"{name}: " * (len(events) > 1), tag("b", f"Pf = {p.pf:.3e}"),
            f" · 95%: {p.interval[0]:.3e} to {p.interval[1]:.3e} · beta = {p.beta:.3f}",
            class_="answer",
        )
        for name, p in events.items()
        if not math.isnan(p.pf)
    ]  # fmt: skip
    return tag("div", *lines, tag("p", tag("b", f"{title}. "), words), class_=f"banner {mood}")


def outcome(result: Result) -> Markup:
    """Return the banner of a study that has ended."""
    if result.converged:
        return banner("good", "Converged", result.reason, result.events)
    title = "Pf is only rough" if result.method in _OTHER_QUESTIONS else "Not converged"
    return banner("unsure", title, result.reason, result.events)


def explanations(result: Result, most_rows: int | None) -> Markup:
    """Return, for each event, the limit states and inputs that its failures come from."""
    suffix = ": {}" if len(result.events) > 1 else ""
    return join(
        _explanation(result.explain(name), suffix.format(name), most_rows) for name in result.events
    )


def _explanation(why: Explanation, suffix: str, most_rows: int | None) -> Markup:
    if not why.design_points:
        return Markup()
    modes = []
    for name in sorted(why.shares, key=lambda name: -why.shares[name])[:most_rows]:
        own = why.limit_states.get(name)
        cells = [f"{own.pf:.2e}", "{:.2e} to {:.2e}".format(*own.interval)] if own else ["", ""]
        modes.append([name, f"{why.shares[name]:.1%} of failures", *cells])
    points = why.design_points[:4]
    inputs = [
        [name, f"{why.importance[name]:.2f}", *(f"{point.point[name]:.5g}" for point in points)]
        for name in sorted(why.importance, key=lambda name: -why.importance[name])[:most_rows]
    ]
    regions = [f"Region {i} ({point.share:.0%} of Pf)" for i, point in enumerate(points, 1)]
    return join([
        table(f"Failure modes{suffix}", ["Limit state", "Fails in", "Own Pf", "95%"], modes),
        table(f"Most likely failure points{suffix}", ["Input", "Importance", *regions], inputs),
    ])  # fmt: skip


def calls_table(calls: Mapping[str, int], costs: Mapping[str, float]) -> Markup:
    """Return each simulator's calls and, where it is known, their cost."""
    rows = [(name, count, count * costs.get(name, 0)) for name, count in calls.items()]
    if len(rows) > 1:
        rows.append(("All", sum(row[1] for row in rows), sum(row[2] for row in rows)))
    width = 3 if costs else 2
    cells = ([name, count, f"{cost:g}"][:width] for name, count, cost in rows)
    return table("Simulations", ["Simulator", "Calls", "Cost"][:width], cells)


def point_text(run: Run, most: int = 6) -> str:
    """Return a run's first few inputs."""
    parts = [f"{name} = {value:.5g}" for name, value in run.point.items()]
    return ", ".join(parts[:most] + ["…"] * (len(parts) > most))


def failures_table(failed: Iterable[Run], most: int, count: int | None = None) -> Markup:
    """Return the latest of `count` runs that gave no value, with their errors and folders."""
    failed = list(failed)
    count = len(failed) if count is None else count
    rows = []
    for run in failed[::-1][:most]:
        error = [tag("pre", (run.error or "")[:3000]), f"Folder: {run.folder}" * bool(run.folder)]
        rows.append([run.number, run.simulator, point_text(run), join(error)])
    title = f"Simulations that gave no value: {count}" + f" (the last {most})" * (count > most)
    return table(title, ["Run", "Simulator", "Point", "Error"], rows)
