"""Every public object has an example in its docstring, and it runs."""

import doctest
import functools
import inspect
import shutil

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

import alsys_dask as al
from tests.solvers.test_fmu import built_unit
from tests.support import ROOT, close_widgets

PUBLIC = {name: getattr(al, name) for name in al.__all__}
PUBLIC |= {f"plots.{name}": getattr(al.plots, name) for name in al.plots.__all__}


@functools.cache
def given():
    """What docs/reference.md says that the examples may assume."""
    problem = al.Problem({"R": al.normal(5, 0.8), "S": al.normal(2, 0.6)}, {"g": "R - S"})
    return {"al": al, "np": np, "problem": problem, "result": al.run(problem, seed=0)}


@pytest.mark.parametrize("name", PUBLIC)
def test_its_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    shutil.copytree(ROOT / "alsys_dask/cli/starter", "beam")
    if name == "FMU":
        monkeypatch.chdir(built_unit(tmp_path).parent)
    text = inspect.cleandoc(PUBLIC[name].__doc__)
    example = doctest.DocTestParser().get_doctest(text, given(), name, None, None)
    assert f"al.{name}" in text or name == "Result"
    outcome = doctest.DocTestRunner(verbose=False).run(example)
    pyplot.close("all")
    close_widgets()
    assert outcome.attempted and not outcome.failed


def test_the_reference_lists_every_public_object():
    page = (ROOT / "docs/reference.md").read_text()
    assert [name for name in PUBLIC if f"::: alsys_dask.{name}\n" not in page] == []
