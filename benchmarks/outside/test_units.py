"""FMUs that others built, against FMPy at a fine step. PyFMI ships them as its examples."""

import os
from pathlib import Path

import fmpy
import pytest

import alsys_dask as al

BALL = "bouncingBall.fmu", "e", al.uniform(0.5, 0.9), "v"
UNITS = dict.fromkeys(("CS1.0", "CS2.0", "ME1.0", "ME2.0"), BALL)


@pytest.mark.parametrize("kind", UNITS)
def test_each_output_agrees_with_fmpys_own_at_a_fine_step(kind):
    name, parameter, law, variable = UNITS[kind]
    (path,) = Path(os.environ["PYFMI"]).rglob(f"{kind}/{name}")
    outputs = {take: {"variable": variable, "take": take} for take in ("last", "max", "min")}
    unit = al.FMU(path, outputs, inputs={"x": parameter}, stop_time=1.0)
    problem = al.Problem({"x": law}, {"g": "last + 9"}, simulators={"unit": unit})
    for run in al.run(problem, seed=0, budget=3).runs:
        given = {parameter: run.point["x"]}
        fine = fmpy.simulate_fmu(
            path, False, stop_time=1.0, output_interval=2e-5, start_values=given, output=[variable]
        )[variable]
        truth = {"last": fine[-1], "max": float(fine.max()), "min": float(fine.min())}
        assert run.outputs == pytest.approx(truth, abs=0.005 * (truth["max"] - truth["min"])), (
            run.error
        )
