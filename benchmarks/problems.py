"""The benchmark problems, built so that calls are counted outside the product.

Inputs are independent: ["normal" | "lognormal" | "gumbel" | "weibull", mean, std],
["uniform", low, high] or ["exponential", mean]. Limit states are NumPy expressions that fail at
<= 0. In a system, "min" is series and "max" is parallel. `pf` is the reference, and `pf_cov` its
own coefficient of variation: 0 where it comes from quadrature.
"""

import functools
import inspect
import json
from pathlib import Path

import numpy as np

import alsys_dask as al

PUBLIC = json.loads(Path(__file__).with_name("problems.json").read_text())
FURTHER = json.loads(Path(__file__).with_name("further_problems.json").read_text())
ALL = PUBLIC | FURTHER


class Counted:
    """A limit state as a black box that counts its calls."""

    def __init__(self, text, inputs):
        self.code = compile(text, "<limit state>", "eval")
        self.calls = 0
        kind = inspect.Parameter.KEYWORD_ONLY
        names = [name for name in inputs if name in self.code.co_names]
        self.__signature__ = inspect.Signature([inspect.Parameter(name, kind) for name in names])

    def __call__(self, **point):
        self.calls += 1
        return float(self.values(point))

    def values(self, points):
        return eval(self.code, dict(vars(np)), points)


def distributions(spec):
    return {name: getattr(al, kind)(*rest) for name, (kind, *rest) in spec["inputs"].items()}


def limit_states(spec):
    return {name: Counted(text, spec["inputs"]) for name, text in spec["limit_states"].items()}


def fold(tree, leaf, series, parallel):
    if isinstance(tree, str):
        return leaf(tree)
    parts = [fold(part, leaf, series, parallel) for part in tree[1:]]
    return series(parts) if tree[0] == "min" else parallel(parts)


def system_values(spec, functions, points):
    """The true system function at arrays of points, with no call counted."""
    least = functools.partial(functools.reduce, np.minimum)
    greatest = functools.partial(functools.reduce, np.maximum)
    return fold(spec["system"], lambda name: functions[name].values(points), least, greatest)


def build(name, **options):
    """Return the problem; its `limit_states` count their calls."""
    spec = ALL[name]
    system = fold(spec["system"], str, lambda p: al.series(*p), lambda p: al.parallel(*p))
    return al.Problem(distributions(spec), limit_states(spec), system=system, **options)


def calls_made(problem):
    return sum(function.calls for function in problem.limit_states.values())
