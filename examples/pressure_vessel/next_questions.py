"""The vessel through all the questions, on one store: python next_questions.py [STORE]"""

import sys
from pathlib import Path

import alsys_dask as al


def main(store):
    vessel = al.read_study(Path(__file__).with_name("study.toml")).problem
    shared, spent = {"store": store, "seed": 0}, 0

    def changed(**options):
        inputs = vessel.inputs | {"seal_travel": 0.48}
        checks = vessel.limit_states | {"seal": "seal_travel - u_bore"}
        return al.Problem(
            inputs, checks, simulators=vessel.simulators, costs=vessel.costs, **options
        )

    def show(question, found, answer):
        nonlocal spent
        added, spent = found.calls["vessel"] - spent, found.calls["vessel"]
        doubt = "" if getattr(found, "converged", True) else f" NOT CONVERGED. {found.reason}"
        print(f"{question} ({added} more runs): {answer}{doubt}", flush=True)

    problem = changed()
    result = al.run(problem, **shared)
    show("Pf", result, f"{result.pf:.2e}")

    slopes = result.sensitivity()
    show("Sensitivities", slopes, f"{slopes.d_mean['p'] / result.pf:+.1%} for each MPa of pressure")

    form = al.form(problem, **shared)
    show("FORM", form, ", ".join(f"{g} {own.beta:.2f}" for g, own in form.limit_states.items()))

    curve = al.curve(problem, "seal_travel", [0.3, 0.4, 0.5], **shared)
    show("Against the seal's travel", curve, ", ".join(f"{pf:.2e}" for pf in curve.pf))

    best = al.optimize(
        problem, {"t.mean": (90, 120)}, cost="(100 + t)**2 - 100**2", target=5e-5, **shared
    )
    show("The thinnest wall for 5e-5", best, f"{best.design['t.mean']:.1f} mm")

    # A coupon from the forging was tested.
    updated = al.run(changed(observations=[al.measured("fy", 375, std=8)]), **shared)
    show("Given the coupon", updated, f"{updated.pf:.2e}")


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else "vessel.store")
