"""The comparison of Morán et al. (2023), on a stand-in for its lost test functions.

The simulator is rp53's function y, and the events are y <= 0 and y <= -0.5.
"""

import numpy as np
from scipy import stats

import alsys_dask as al
from benchmarks import harness, problems

REFERENCE = {"repair": 3.13205e-2, "collapse": 5.90151e-3}
SCHEDULES = ("repair", "collapse", "alternate", "convergence")


def build(events=tuple(REFERENCE)):
    spec = problems.ALL["rp53"]
    return al.Problem(
        problems.distributions(spec),
        {"repair": "y", "collapse": "y + 0.5"},
        simulators={"model": al.Simulator(problems.limit_states(spec, None)["g"], ["y"])},
        events={name: name for name in events},
    )


def study(schedule, loo, seed):
    result = al.run(build(), method=al.Moran(schedule, loo), budget=49, seed=seed, progress=False)
    errors = [abs(result.events[n].beta / stats.norm.isf(pf) - 1) for n, pf in REFERENCE.items()]
    return {"errors": errors, "calls": result.calls["model"]}


def automatic(events, seed):
    result = al.run(build(events), seed=seed, progress=False)
    return {"calls": result.calls["model"], "converged": result.converged}


def report(options, seeds=15):
    rows = []
    for loo in (False, True):
        for schedule in SCHEDULES:
            cases = [{"schedule": schedule, "loo": loo, "seed": s} for s in range(seeds)]
            runs = harness.measure(study, cases, options)
            errors = np.mean([run["errors"] for run in runs], axis=0)
            finding = {"convergence": "best overall", "alternate": "balanced"}
            rows.append([
                f"Mean error in beta, {schedule}, {'U-LOO' if loo else 'U'}",
                finding.get(schedule, "other event poor"),
                f"{errors.sum():.2%} ({errors[0]:.2%} + {errors[1]:.2%}) "
                f"in {np.median([run['calls'] for run in runs]):g} calls",
            ])  # fmt: skip
    calls = []
    for events in (list(REFERENCE), ["repair"], ["collapse"]):
        runs = harness.measure(
            automatic, [{"events": events, "seed": s} for s in range(5)], options
        )
        calls.append(np.median([r["calls"] if r["converged"] else np.inf for r in runs]))
    return [*rows, ['"auto": calls for both events', "", "{:g}; apart, {:g} + {:g}".format(*calls)]]
