"""The vessel's failure probability from CalculiX alone, with no surrogate. Takes ten minutes.

Every margin falls as the pressure rises. So for given values of the other inputs, the pressure at
which the first mode fails is found by root finding on the solver, and the chance of exceeding it is
known exactly. That chance is averaged over the other inputs by importance sampling.
"""

import tempfile
from pathlib import Path

import numpy as np
from scipy import optimize, stats

from alsys_dask.studyfile.reading import read_study

PROBLEM = read_study(Path(__file__).with_name("study.toml")).problem
OTHERS = [name for name in PROBLEM.inputs if name not in ("p", "nu")]


def chance_given(scores):
    point = {
        n: PROBLEM.inputs[n].ppf(stats.norm.cdf(z)) for n, z in zip(OTHERS, scores, strict=True)
    }

    def margin(pressure):
        with tempfile.TemporaryDirectory() as folder:
            values = {**point, "p": pressure, "nu": PROBLEM.inputs["nu"]}
            u = PROBLEM.simulators["vessel"].launch(values, Path(folder)).outputs
        return min(np.log(0.48 / u["u_bore"]), np.log(point["gap"] / u["u_outside"]))

    first_contact = optimize.brentq(margin, 60, 360, xtol=0.02)
    bolts_break = point["bolt_force"] / (np.pi * point["a"] ** 2)
    return PROBLEM.inputs["p"].sf(min(first_contact, bolts_break))


def estimate(shift, seed, size):
    sobol = stats.qmc.Sobol(len(OTHERS), seed=seed).random(size)
    scores = shift + stats.norm.ppf(sobol)
    terms = np.exp(shift @ shift / 2 - scores @ shift) * [chance_given(row) for row in scores]
    return terms.mean(), terms @ scores / terms.sum()


if __name__ == "__main__":
    shift = np.zeros(len(OTHERS))
    for seed in (100, 101):
        shift = estimate(shift, seed, 32)[1]
    estimates = [estimate(shift, seed, 128)[0] for seed in range(8)]
    print(f"Pf = {np.mean(estimates):.4e}, standard error {stats.sem(estimates):.1e}")
