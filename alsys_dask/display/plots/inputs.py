"""Plots of the inputs, and of how much they and the limit states matter."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from alsys_dask.display.plots import style
from alsys_dask.display.plots.style import BLUE, GREEN, label
from alsys_dask.problem.checks import require_known
from alsys_dask.problem.problem import Problem
from alsys_dask.results import Result


def density(problem: Problem, name: str, *, ax: Axes | None = None) -> Axes:
    """Plot a random input's probability density."""
    space = problem._space
    require_known(name, space.names, "density, which needs a random input")
    marginal, ax = space.marginals[space.names.index(name)], style.axes(ax)
    low, high = marginal.physical(np.array([-3.3, 3.3]))
    x = np.linspace(low, high, 200)
    heights = problem.inputs[name].pdf(x)
    ax.fill_between(x, heights, color=BLUE, alpha=0.25, linewidth=0)
    ax.plot(x, heights, color=BLUE)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(3))
    ax.set(xlabel=label(name), yticks=[], ylim=(0, 1.1 * heights[np.isfinite(heights)].max()))
    ax.spines["left"].set_visible(False)
    return ax


def shares(result: Result, event: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot the fraction of an event's failures in which each limit state fails."""
    found = style.checked(result).explain(event).shares
    return _bars(style.axes(ax), found, BLUE, "Share of the failures in which it fails")


def importance(result: Result, event: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot each random input's total Sobol' index of the failure indicator."""
    found = style.checked(result).explain(event).importance
    return _bars(style.axes(ax), found, GREEN, "Importance for failure (total Sobol' index)")


def _bars(ax: Axes, fractions: dict[str, float], colour: str, title: str) -> Axes:
    if not any(fractions.values()):
        return style.explain_absence(ax, "The surrogates show no failure to explain.")
    ranked = sorted(fractions, key=lambda name: -fractions[name])
    shown = ranked[: style.MOST_ROWS - 1] if len(ranked) > style.MOST_ROWS else ranked
    names, values = [label(name) for name in shown], [fractions[name] for name in shown]
    if rest := ranked[len(shown) :]:
        names.append(f"{len(rest)} others, each at most")
        values.append(fractions[rest[0]])
    colours = [colour] * len(shown) + [style.GREY] * bool(rest)
    bars = ax.barh(range(len(names)), values, height=0.7, color=colours)
    texts = [f"{value:.1%}" if 0 < value < 0.095 else f"{value:.0%}" for value in values]
    ax.bar_label(bars, texts, padding=3, fontsize="small")
    ax.set_yticks(range(len(names)), names)
    ax.xaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=0))
    ax.set(xlabel=title, xlim=(0, 1.12 * max(values)), ylim=(max(len(names), 4) - 0.4, -0.6))
    return ax
