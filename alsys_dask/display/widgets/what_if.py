"""Move a threshold or a mean, and see Pf follow."""

import ipywidgets as w
import numpy as np
from matplotlib.axes import Axes

from alsys_dask.display.plots import style
from alsys_dask.display.plots.style import BLUE, INK, VERMILION, label
from alsys_dask.display.widgets.view import field, wrapping_row
from alsys_dask.estimation.what_if import WhatIf
from alsys_dask.markup.rendering import render

# The values at which the line is drawn, and the slider's steps between two of them.
_POINTS, _STEPS = 9, 10


class WhatIfView(w.VBox):
    """A choice of what to move, a slider, the guess at its value, and the line of all guesses."""

    def __init__(self, what_if: WhatIf) -> None:
        self._what_if = what_if
        self._knob = field(w.Dropdown, "Move", "22em", options=list(what_if.knobs))
        self._slider = field(w.IntSlider, "", "22em", max=(_POINTS - 1) * _STEPS, readout=False,
                             continuous_update=False)  # fmt: skip
        self._value = field(w.FloatText, "Value", "14em")
        self._answer = w.HTML()
        self._picture = w.Image(format="png", layout={"max_width": "min(100%, 620px)"})
        controls = wrapping_row(self._knob, self._slider, self._value)
        super().__init__([controls, self._answer, self._picture])
        self._is_setting = False
        self._knob.observe(self._reset, "value")
        self._slider.observe(self._slide, "value")
        self._value.observe(lambda change: self._show(change["new"]), "value")
        self._reset()

    def _stops(self, count: int) -> list[float]:
        knob = self._what_if.knobs[self._knob.value]
        stops = [float(f"{x:.5g}") for x in np.linspace(knob.low, knob.high, count)]
        stops[count // 2] = knob.value
        return stops

    def _reset(self, _: object = None) -> None:
        self._show(self._what_if.knobs[self._knob.value].value)

    def _slide(self, change: dict[str, int]) -> None:
        self._show(self._stops(self._slider.max + 1)[change["new"]])

    def _show(self, value: float) -> None:
        if self._is_setting:
            return
        self._is_setting = True
        try:
            self._value.value = float(f"{value:.6g}")
            self._slider.value = int(
                np.abs(np.array(self._stops(self._slider.max + 1)) - value).argmin()
            )
            self._answer.value = render("remark", "One moment…")
            self._picture.value = style.png(lambda figure: self._draw(figure.add_subplot(), value))
            self._answer.value = render("guess", self._what_if.at(self._knob.value, value))
        finally:
            self._is_setting = False

    def _draw(self, ax: Axes, value: float) -> None:
        name, ax = self._knob.value, style.axes(ax)
        x = np.unique([*self._stops(_POINTS), value])
        guesses = [self._what_if.at(name, stop) for stop in x.tolist()]
        pf, low, high = np.array([(g.probability.pf, *g.probability.interval) for g in guesses]).T
        if not (seen := pf > 0).any():
            style.explain_absence(ax, "The surrogates show no failure.")
            return
        sure, least = np.array([g.doubt is None for g in guesses]), pf[seen].min() / 3
        ax.fill_between(x, np.maximum(low, least / 10), high, where=~np.isnan(pf), color=BLUE,
                        alpha=0.22, linewidth=0, label="band")  # fmt: skip
        ax.plot(x[seen], pf[seen], ":", color=INK, linewidth=1)
        ax.plot(x, np.where(sure, pf, np.nan), "o-", color=BLUE, label="vouched for")
        ax.plot(x[seen & ~sure], pf[seen & ~sure], "x", color=VERMILION, label="not vouched for")
        ax.axvline(value, color=INK, linewidth=1)
        style.probability_axis(ax.yaxis, least, min(high[seen].max(), 30 * pf[seen].max()))
        ax.set(xlabel=label(name, 40), ylabel="Failure probability")
        ax.grid(alpha=0.3)
        style.legend_below(ax)
