"""The estimator by itself, on synthetic studies with no Kriging in them."""

import numpy as np
import pytest
from scipy import stats

from alsys_dask import tuning
from alsys_dask.estimation.pooling import Forecasts, pool

TOLERANCE, STEP, STUDIES = 0.05, 12, 600


def study(rng, margin, bias, shrinking, hidden=0.0):
    """Draw terms of mean 1 until the interval is narrow; return their mean and its half-width.

    A margin holds `margin` times Pf, and shrinks with this power of the runs. Each of its points
    is foreseen to fail with a chance p, and does with p + `bias`. A `hidden` share of Pf lies
    where one draw in thirty goes, and the forecasts know of it once a draw has gone there.
    """
    rows, is_known = np.empty((0, 5)), False
    for step in range(200):
        mass, p = margin * (1 + step / 2.5) ** -shrinking, rng.uniform(0.2, 0.8, STEP)
        unknown = 0.0 if is_known else hidden
        pf = 1 - bias * mass - unknown
        hits = rng.uniform(size=STEP) < 1 / 30
        terms = pf + ((rng.uniform(size=STEP) < p + bias) - p) * mass + 30 * unknown * hits
        is_known |= hits.any()
        shared = np.tile([pf, 0.47 * mass, mass, step], (STEP, 1))
        rows = np.vstack([rows, np.column_stack([terms, shared])])
        if len(rows) < tuning.LEAST_CORRECTIONS:
            continue
        forecasts = Forecasts(*rows.T[1:4], rows[:, 4].astype(int), np.zeros(len(rows)))
        pooled = pool(rows[:, 0], forecasts, TOLERANCE)
        mean, side = pooled.weights @ rows[:, 0], tuning.CORRECTION_ERRORS * pooled.error
        if side <= TOLERANCE * mean:
            return mean, side
    raise AssertionError("no interval became narrow")


@pytest.mark.parametrize(
    ("margin", "bias", "shrinking"),
    [(0.25, 0.0, 0.0), (0.3, 0.2, 0.0), (0.6, 0.2, 1.0), (0.15, -0.2, 2.0)],
    ids=["right", "always low", "low and learning", "high and learning fast"],
)
def test_intervals_hold_and_the_mean_is_true_though_studies_stop_early(margin, bias, shrinking):
    rng = np.random.default_rng(0)
    means, sides = np.transpose([study(rng, margin, bias, shrinking) for _ in range(STUDIES)])
    assert np.sum(np.abs(means - 1) <= sides) >= stats.binom.ppf(1e-4, STUDIES, 0.95)
    assert means.mean() == pytest.approx(1, abs=0.005)


def test_a_rare_large_term_is_not_dropped():
    """Studies that end before any draw has met the hidden part miss it; the rest must not."""
    rng = np.random.default_rng(0)
    means = [study(rng, 0.35, 0.0, 0.0, hidden=0.05)[0] for _ in range(100)]
    assert np.mean(means) == pytest.approx(1, abs=0.02)


def test_a_weight_does_not_depend_on_what_comes_after_it():
    rng = np.random.default_rng(0)
    columns = [*rng.uniform(0.5, 1.5, (3, 40)), np.arange(40) // 3, np.zeros(40)]
    whole = Forecasts(*columns).weights(TOLERANCE)
    first = Forecasts(*(column[:25] for column in columns)).weights(TOLERANCE)
    assert whole[:25] / whole[:25].sum() == pytest.approx(first)
    assert whole.min() > 0
