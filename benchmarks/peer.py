"""Side by side with OpenTURNS's active learning. Needs `pip install ".[benchmarks]"`.

OpenTURNS learns one surrogate of the whole system, so each of its points costs a call of every
limit state. It gets every help that we found: standard normal coordinates, a squared-exponential
kernel with room for long length scales, a design spread over three deviations, and a sampler
chosen and sized from the reference Pf, which a user would not know. It learns on a small sample,
which is quick, and its answer is then taken, off the clock, from one twenty times as large.
"""

import multiprocessing
import signal
import time

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

from benchmarks import harness, honesty, problems

RULES = ("PROBABILITY_UNCERTAINTY", "ACTIVE_LEARNING")
RIGHT_WITHIN = 0.10


def sampler_for(function, pf, multiple):
    """Return a sampler of the event `function` <= 0, and its size in thousands."""
    import openturns as ot

    inputs = ot.RandomVector(ot.Normal(function.getInputDimension()))
    event = ot.ThresholdEvent(ot.CompositeRandomVector(function, inputs), ot.LessOrEqual(), 0.0)
    if pf > 0.015:
        sampler = ot.ProbabilitySimulationAlgorithm(event, ot.MonteCarloExperiment())
        thousands = multiple * max(int(0.3 / pf), 5)
    else:
        sampler, thousands = ot.SubsetSampling(event), multiple * 5
    sampler.setBlockSize(1000)
    sampler.setMaximumOuterSampling(thousands)
    sampler.setMaximumCoefficientOfVariation(0.0)
    return thousands, sampler


def solve(name, seed, rule):
    import openturns as ot
    from openturns import experimental

    ot.Log.Show(ot.Log.NONE)
    ot.TBB.SetThreadsNumber(1)
    threadpool_limits(1)
    ot.RandomGenerator.SetSeed(seed)
    spec, start = problems.ALL[name], time.process_time()
    inputs, functions = problems.distributions(spec), problems.limit_states(spec)
    d, counted = len(inputs), []

    def system(sample):
        u = np.clip(np.asarray(sample), -8, 8)
        counted.append(len(u) * len(functions))
        points = {n: law.isf(stats.norm.sf(u[:, i])) for i, (n, law) in enumerate(inputs.items())}
        return problems.system_values(spec, functions, points)[:, None]

    model = ot.PythonFunction(d, 1, func_sample=system)
    box = ot.JointDistribution([ot.Uniform(-3, 3)] * d)
    design = ot.LHSExperiment(box, max(10, min(2 * d + 1, d + 10))).generate()
    fitter = ot.GaussianProcessFitter(
        design, model(design), ot.SquaredExponential([3.0] * d), ot.ConstantBasisFactory(d).build()
    )
    fitter.setOptimizationBounds(ot.Interval([0.1] * d, [100.0] * d))
    fitter.run()
    small, sampler = sampler_for(model, spec["pf"], 1)
    criterion = experimental.ActiveLearningUFunction(0.0, 2.0)
    algorithm = experimental.ActiveLearningReliabilityAlgorithm(fitter, sampler, criterion)
    algorithm.setBlockSize(1000)
    algorithm.setMaximumOuterSampling(small)
    algorithm.setMaximumCoefficientOfVariation(0.0)
    algorithm.setSimulationAlgorithmSeed(seed)
    algorithm.setMaximumIterations(max(honesty.BUDGET // len(functions) - len(design), 1))
    algorithm.setConvergenceCriterion(getattr(algorithm, rule))
    algorithm.setConvergenceCriterionThreshold(0.1)  # The whole width: 5% on each side.
    algorithm.run()
    seconds = time.process_time() - start
    signal.setitimer(signal.ITIMER_PROF, 0)
    surrogate = algorithm.getResult().getGprResult().getMetaModel()
    final = sampler_for(surrogate, spec["pf"], 20)[1]
    final.run()
    return {
        "outcome": "converged" if algorithm.getHasConverged() else "budget",
        "calls": sum(counted),
        "ratio": final.getResult().getProbabilityEstimate() / spec["pf"],
        "seconds": seconds,
    }


def _solve_into(pipe, timeout, *arguments):
    # Processor time, so that a busy machine makes no difference.
    signal.setitimer(signal.ITIMER_PROF, timeout)
    try:
        pipe.send(solve(*arguments))
    except (RuntimeError, TypeError, ValueError) as error:
        pipe.send({"outcome": "error", "error": str(error)[:200]})


def study(tool, problem, seed, timeout):
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.Process(
        target=_solve_into, args=(theirs, timeout, problem, seed, tool)
    )
    process.start()
    process.join()
    if ours.poll():
        return ours.recv()
    return {"outcome": "time-out" if process.exitcode == -signal.SIGPROF else "error"}


def is_right(run):
    return run["outcome"] == "converged" and abs(run["ratio"] - 1) <= RIGHT_WITHIN


def medians(runs, key="calls"):
    """By problem, over the runs that finished."""
    finished = [run for run in runs if run["outcome"] == "converged"]
    names = dict.fromkeys(run["problem"] for run in finished)
    return {n: np.median([run[key] for run in finished if run["problem"] == n]) for n in names}


def report(runs):
    tools = {t: [run for run in runs if run["tool"] == t] for t in ("alsys", *RULES)}
    tools = {tool: own for tool, own in tools.items() if own}
    ours, rows = medians(tools["alsys"]), []
    for tool, own in tools.items():
        theirs, outcomes = medians(own), [run["outcome"] for run in own]
        both = [name for name in theirs if name in ours]
        right = sum(map(is_right, own))
        ratio = harness.geometric_mean([ours[name] / theirs[name] for name in both])
        rows.append([
            tool, len(own), right, outcomes.count("converged") - right,
            *map(outcomes.count, ("budget", "time-out", "error")),
            f"{ratio:.2f} on {len(both)} problems",
            f"{medians(own, 'seconds').get('four_branch_7', np.nan):.1f}",
        ])  # fmt: skip
    header = ["Tool", "Runs", "Right", "Converged, wrong", "Out of budget", "Time-outs", "Errors"]
    harness.print_table([*header, "Our calls / its calls", "Seconds, four-branch"], rows)


if __name__ == "__main__":
    parser = harness.parser(__doc__, "peer")
    parser.add_argument("problems", nargs="*", default=list(problems.PUBLIC))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--timeout", type=float, default=30, help="processor seconds for a run")
    parser.add_argument("--rules", nargs="+", default=RULES, choices=RULES)
    options = parser.parse_args()
    seeds, timeout = range(options.seeds), options.timeout
    cases = [
        {"tool": rule, "problem": name, "seed": seed, "timeout": timeout}
        for rule in options.rules
        for seed in seeds
        for name in options.problems
    ]
    runs = harness.measure(study, cases, options)
    for run in honesty.measured(options.problems, seeds, options):
        outcome = "converged" if run["converged"] else "budget"
        runs.append(
            run | {"tool": "alsys", "outcome": "time-out" if run["seconds"] > timeout else outcome}
        )
    report(runs)
