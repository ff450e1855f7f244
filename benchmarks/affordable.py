"""What 40 + 2 d calls buy, in batches of ten; and what a tolerance in beta saves."""

import numpy as np

import alsys_dask as al
from benchmarks import harness, honesty, problems
from benchmarks.generated.problems import Generated, numbers

BATCH, BETA_TOLERANCE = 10, 0.05


def _built(problem):
    """A realistic problem by its name, or a generated one by its number."""
    if isinstance(problem, int):
        made = Generated(problem)
        return made.problem(), *made.reference, made.dimension, made.on_error
    spec = problems.specification(problem)
    on_error = spec.get("on_error", "unknown")
    return problems.build(problem), spec["pf"], spec["pf_cov"], len(spec["inputs"]), on_error


def _judged(result, pf, cov):
    return {
        "calls": sum(result.calls.values()),
        "converged": result.converged,
        "ratio": result.pf / pf,
        "interval": [end / pf for end in result.interval],
        "reference_cov": cov,
        "is_contradicted": "far nearer failure" in result.reason,
    }


def in_batches(problem, seed):
    built, pf, cov, dimension, on_error = _built(problem)
    learner = al.Learner(built, seed=seed, budget=40 + 2 * dimension, on_error=on_error)
    while requests := learner.ask(BATCH):
        for request in requests:
            simulator = built._target.sources[request.simulator].simulator
            try:
                value = simulator._evaluate(request.point, None)
            except RuntimeError as error:
                learner.tell(request, error=error)
            else:
                learner.tell(request, value)
    return _judged(learner.result(), pf, cov)


def to_beta(problem, seed, beta_tolerance):
    built, pf, cov, _, on_error = _built(problem)
    settings = {"seed": seed, "budget": honesty.BUDGET, "on_error": on_error, "progress": False}
    return _judged(al.run(built, beta_tolerance=beta_tolerance, **settings), pf, cov)


def summary(name, runs):
    rest = [run for run in runs if not run["converged"]]
    factors = [run["interval"][1] / max(run["interval"][0], 1e-99) for run in rest]
    errors = [abs(np.log(run["ratio"] or 1e-99)) for run in rest]
    return [
        name,
        f"{sum(map(honesty.holds, runs))} of {len(runs)}",
        len(rest),
        ", ".join(f"{factor:.3g}" for factor in np.quantile(factors, [0.25, 0.5, 0.75])),
        f"{np.expm1(np.median(errors)):.0%}; {np.exp(max(errors)):.3g} times",
        sum(run["is_contradicted"] for run in rest),
    ]


def budget(options):
    generated = [{"problem": n, "seed": n} for n in numbers(options.half, options.count)]
    realistic = [{"problem": name, "seed": options.seed} for name in problems.REALISTIC]
    generated, realistic = (harness.measure(in_batches, c, options) for c in (generated, realistic))
    rows = [
        summary("generated", generated),
        summary("realistic", realistic),
        summary("all", generated + realistic),
    ]
    header = ["Problems", "Hold", "Unconverged", "Upper / lower end", "Error", "Contradicted"]
    harness.print_table(header, rows)


def beta(options):
    cases = [{"problem": name, "seed": options.seed} for name in problems.REALISTIC]
    cases = [case | {"beta_tolerance": BETA_TOLERANCE} for case in cases]
    loose = harness.measure(to_beta, cases, options)
    tight = honesty.measured(list(problems.REALISTIC), [options.seed], options)
    totals = [sum(run["calls"] for run in runs) for runs in (loose, tight)]
    print(f"To {BETA_TOLERANCE} in beta: {totals[0]} calls in all; to 5%: {totals[1]}.")
    honesty.print_honesty(loose)


if __name__ == "__main__":
    parts = {function.__name__: function for function in (budget, beta)}
    parser = harness.parser(__doc__, "affordable")
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--half", choices=["tuning", "reporting"], default="reporting")
    parser.add_argument("--count", type=int, default=108)
    parser.add_argument("--seed", type=int, default=0, help="tune on 100 and above")
    options = parser.parse_args()
    for name in options.parts:
        parts[name](options)
