"""Tables 1 and 2 and the hydrogen tank of Parisi et al. (2022), ours beside theirs."""

import numpy as np

import alsys_dask as al
from benchmarks import harness, problems

# Published medians of 20 runs: calls, and error in Pf.
PUBLISHED = {
    ("four_branch_7", "kriging"): (53.5, "0.82%"),
    ("four_branch_7", "pck"): (25, "1.03%"),
    ("four_branch_6", "kriging"): (56, "0.32%"),
    ("four_branch_6", "pck"): (24, "0.31%"),
    ("hydrogen_tank", "kriging"): (None, "under 1%"),
    ("hydrogen_tank", "pck"): (None, "under 1%"),
}


def study(problem, surrogate, seed):
    built = problems.build(problem, digits=None)
    method = al.Parisi(initial=10) if problem == "hydrogen_tank" else "parisi"
    result = al.run(built, method=method, surrogate=surrogate, seed=seed, progress=False)
    error = abs(result.pf / problems.ALL[problem]["pf"] - 1)
    return {"calls": problems.calls_made(built), "error": error, "converged": result.converged}


def report(options, seeds=20):
    cases = [{"problem": p, "surrogate": s, "seed": i} for p, s in PUBLISHED for i in range(seeds)]
    measured = harness.measure(study, cases, options)
    rows = []
    for (problem, surrogate), (calls, error) in PUBLISHED.items():
        own = [m for m in measured if (m["problem"], m["surrogate"]) == (problem, surrogate)]
        our_calls, our_error = (np.median([m[key] for m in own]) for key in ("calls", "error"))
        converged = f"{sum(m['converged'] for m in own)} of {len(own)}"
        ours = f"{our_calls:g} calls, {our_error:.2%}; {converged} converged"
        rows.append(
            [f"{problem}, {surrogate}", f"{calls} calls, {error}" if calls else error, ours]
        )
    return rows


if __name__ == "__main__":
    options = harness.parser(__doc__, "papers").parse_args()
    harness.print_table(["Median calls and error", "Published", "Ours"], report(options))
