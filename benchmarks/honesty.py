"""How often the default method is right, and how many calls it takes."""

import argparse
import time

import numpy as np

import alsys_dask as al
from benchmarks import harness, problems

BUDGET = 600
# Median calls, over 10 seeds, of a prototype of the method: the bar for frugality.
PROTOTYPE = {
    "rp8": 15, "rp22": 10, "rp25": 14, "rp28": 8, "rp33": 14, "rp53": 23, "rp54": 30, "rp55": 57.5,
    "rp60": 42, "rp75": 7, "rp107": 20, "rp110": 32, "r_minus_s": 7, "axial_beam": 7,
    "four_branch_6": 28, "four_branch_7": 28, "oscillator": 39, "oscillator_very_rare": 45.5,
    "vehicle_side_impact": 154, "parallel_disconnected": 86, "hydrogen_tank": 27,
    "perrin_parallel": 66,
}  # fmt: skip


def judge(result, problem, name):
    """A result relative to the reference, with the calls as counted from outside."""
    reference = problems.ALL[name]["pf"]
    return {
        "calls": problems.calls_made(problem),
        "converged": result.converged,
        "ratio": result.pf / reference,
        "interval": [end / reference for end in result.interval],
        "sampling_error": result.events["system"].sampling_error,
    }


def study(problem, seed, budget):
    built, start = problems.build(problem), time.process_time()
    result = al.run(built, seed=seed, budget=budget, progress=False)
    return judge(result, built, problem) | {"seconds": time.process_time() - start}


def measured(names, seeds, options):
    """The runs of this benchmark, for another that compares itself with them."""
    cases = [{"problem": n, "seed": s, "budget": BUDGET} for s in seeds for n in names]
    kept = argparse.Namespace(jobs=options.jobs, results=options.results.with_name("honesty.jsonl"))
    return harness.measure(study, cases, kept)


def holds(run):
    return run["interval"][0] <= 1 <= run["interval"][1]


def is_far_off(run):
    return run["converged"] and abs(run["ratio"] - 1) > 0.15


def print_honesty(runs):
    converged = [run for run in runs if run["converged"]]
    for title, group in (
        ("Converged", converged),
        ("The rest", [r for r in runs if not r["converged"]]),
    ):
        print(f"{title}: {len(group)} runs; the interval holds in {sum(map(holds, group))}.")
    print(f"Converged and off by more than 15%: {sum(map(is_far_off, runs))}.")


def report(runs):
    rows, medians, solved = [], {}, 0
    for name in dict.fromkeys(run["problem"] for run in runs):
        own = [run for run in runs if run["problem"] == name]
        medians[name] = np.median([run["calls"] for run in own])
        converged = sum(run["converged"] for run in own)
        solved += converged > len(own) / 2
        errors = [abs(run["ratio"] - 1) for run in own]
        rows.append([
            name, f"{medians[name]:g}", PROTOTYPE.get(name, ""), f"{converged}/{len(own)}",
            f"{sum(map(holds, own))}/{len(own)}", f"{np.median(errors):.1%}", f"{max(errors):.1%}",
            f"{np.median([run['seconds'] for run in own]):.1f}",
        ])  # fmt: skip
    header = ["Problem", "Calls", "Prototype", "Converged", "Holds", "Error", "Worst", "Seconds"]
    harness.print_table(header, rows)
    print_honesty(runs)
    print(f"Problems that converge in most seeds: {solved} of {len(rows)}.")
    errors = [run["sampling_error"] for run in runs if run["converged"]]
    print(f"Largest sampling error of a converged run: {max(errors, default=0):.2%}.")
    if shared := [name for name in medians if name in PROTOTYPE]:
        ours, bar = (harness.geometric_mean([c[n] for n in shared]) for c in (medians, PROTOTYPE))
        print(
            f"Geometric mean of calls on {len(shared)} problems: {ours:.1f}; prototype {bar:.1f}."
        )
    for run in filter(is_far_off, runs):
        print(f"Off: {run['problem']}, seed {run['seed']}, Pf ratio {run['ratio']:.2f}.")


if __name__ == "__main__":
    parser = harness.parser(__doc__, "honesty")
    parser.add_argument("problems", nargs="*", help="names; by default the 28 public problems")
    parser.add_argument("--further", action="store_true", help="our own further problems")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0, help="tune on 100 and above")
    parser.add_argument("--budget", type=int, default=BUDGET)
    options = parser.parse_args()
    names = options.problems or (problems.FURTHER if options.further else problems.PUBLIC)
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    cases = [{"problem": n, "seed": s, "budget": options.budget} for s in seeds for n in names]
    report(harness.measure(study, cases, options))
