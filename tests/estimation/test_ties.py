"""Limit states that are exactly 0 with a large probability."""

import numpy as np
import pytest
from scipy import stats

import alsys_dask as al
from tests.support import problem_of, tail


def test_a_limit_on_a_printed_step_counts_the_whole_step_and_says_so():
    model = al.Simulator(lambda R, S: round(round(R / S / 0.05) * 0.05, 2), ["factor"])
    inputs = {"R": al.lognormal(2, cov=0.1), "S": al.lognormal(1, cov=0.2)}
    problem = al.Problem(inputs, {"g": "factor - 1.05"}, simulators={"m": model})
    with pytest.warns(UserWarning, match="'g' is exactly 0 in about .* < and <= differ"):
        result = al.run(problem, seed=0, tolerance=0.1)
    of_r, of_s = np.log1p([0.1**2, 0.2**2])
    truth = tail((np.log(2 / 1.075) + (of_s - of_r) / 2) / np.sqrt(of_r + of_s))
    assert result.converged and "exactly 0" in result.reason
    assert result.pf == pytest.approx(truth, rel=0.2)


@pytest.mark.parametrize(
    ("margin", "warned"), [("6 - n", True), ("5.5 - n", False), ("n < 6", False)]
)
@pytest.mark.filterwarnings("ignore:.*exactly 0")
def test_a_count_on_its_limit_is_pointed_out_unless_it_is_pass_or_fail(margin, warned):
    result = al.run(problem_of(margin, inputs={"n": stats.poisson(2)}, costs={"a": 0}), seed=0)
    assert result.pf == pytest.approx(stats.poisson(2).sf(5), rel=0.05)
    assert ("exactly 0" in result.reason) == warned
