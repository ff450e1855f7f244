"""The costly model. Replace the body of `solve` with your own.

It is called once for each point. Its arguments are matched by name to the inputs of study.toml,
and it returns each of the simulator's outputs. If a run goes wrong, let it raise an error.

The store cannot see edits to this file: after one, delete study.store, or its runs are reused.
"""

WIDTH = 50.0


def solve(load: float, E: float, depth: float, length: float) -> dict[str, float]:
    """Return the greatest stress and the sag of a cantilever with a load at its tip."""
    inertia = WIDTH * depth**3 / 12
    return {
        "stress": load * length * depth / 2 / inertia,
        "sag": load * length**3 / (3 * E * inertia),
    }
