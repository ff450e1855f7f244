"""A 72-bar lattice line tower in OpenSees: a linear 3-D truss under wind, ice and settlement.

Units are kN and m. The outputs are the member forces, tension positive. Each member has a
tension check and a buckling check (Rankine's formula); the strengths enter those alone.
"""

import os

import numpy as np
import openseespy.opensees as ops

INPUTS = {
    "wind": ["gumbel", 24.0, 3.6],  # gust speed at 10 m, m/s
    "direction": ["uniform", 0.0, 360.0],  # degrees; 0 is across the line
    "ice": ["lognormal", 0.008, 0.004],  # radial thickness
    "drag_tower": ["normal", 1.6, 0.16],
    "drag_line": ["normal", 1.0, 0.1],
    "unbalance": ["normal", 0.0, 3.0],  # pull along the line, on one side
    "settlement": ["normal", 0.0, 0.0005],  # of one foot
    "A_leg_low": ["lognormal", 12.3e-4, 0.49e-4],
    "A_leg_high": ["lognormal", 8.2e-4, 0.33e-4],
    "A_brace_low": ["lognormal", 8.2e-4, 0.33e-4],
    "A_brace_high": ["lognormal", 5.7e-4, 0.23e-4],
    "A_strut": ["lognormal", 6.9e-4, 0.28e-4],
    "A_plan": ["lognormal", 4.8e-4, 0.19e-4],
    "E": ["lognormal", 205e6, 8.2e6],
    "fy_leg": ["lognormal", 390e3, 27e3],
    "fy_brace": ["lognormal", 280e3, 22e3],
    "model_leg": ["lognormal", 1.0, 0.08],  # error of the buckling formula
    "model_brace": ["lognormal", 1.0, 0.12],
}
SOLVER_INPUTS = [name for name in INPUTS if not name.startswith(("fy_", "model_"))]

LEVELS = [0.0, 5.0, 9.5, 13.5, 17.0]
WIDTHS = [4.0, 3.3, 2.67, 2.11, 1.62]
CORNERS = [(1, 1), (-1, 1), (-1, -1), (1, -1)]
NODES = np.array([(a * w / 2, b * w / 2, z) for z, w in zip(LEVELS, WIDTHS) for a, b in CORNERS])
LINE_LENGTH, LINE_DIAMETER, LINE_WEIGHT = 3 * 250.0, 0.028, 0.015  # three conductors
AIR, STEEL, ICE = 1.25e-3, 77.0, 8.8  # t/m3, kN/m3, kN/m3
INERTIA = 0.2  # of an angle about its weak axis, over its area squared
NET = 0.7  # share of the area left at the bolt holes
BUCKLING_LENGTH = {"leg": 1 / 3, "brace": 0.45, "strut": 0.8, "plan": 0.5}  # over the length


def _members():
    """Yield name, kind, the input that is its area, and its two nodes."""
    for panel in range(4):
        low, high, zone = 4 * panel, 4 * panel + 4, "low" if panel < 2 else "high"
        for i in range(4):
            j, label = (i + 1) % 4, f"{panel + 1}{'abcd'[i]}"
            yield f"leg_{label}", "leg", f"A_leg_{zone}", low + i, high + i
            yield f"brace_{label}1", "brace", f"A_brace_{zone}", low + i, high + j
            yield f"brace_{label}2", "brace", f"A_brace_{zone}", low + j, high + i
            yield f"strut_{label}", "strut", "A_strut", high + i, high + j
            if i < 2:
                yield f"plan_{label}", "plan", "A_plan", high + i, high + i + 2


MEMBERS = list(_members())
ENDS = np.array([member[3:] for member in MEMBERS])
AXES = NODES[ENDS[:, 1]] - NODES[ENDS[:, 0]]
LENGTHS = np.linalg.norm(AXES, axis=1)
OUTPUTS = [member[0] for member in MEMBERS]


def _checks():
    for (name, kind, area, _, _), length in zip(MEMBERS, LENGTHS):
        grade = "leg" if kind == "leg" else "brace"
        squash = f"{area} * fy_{grade}"
        euler = f"{np.pi**2 * INERTIA / (BUCKLING_LENGTH[kind] * length) ** 2:.5f} * E * {area}**2"
        yield f"{name}_tension", f"{NET} * {squash} - {name}"
        yield f"{name}_buckling", f"model_{grade} / (1 / ({squash}) + 1 / ({euler})) + {name}"


LIMIT_STATES = dict(_checks())

ops.logFile(os.devnull, "-noEcho")


def _loads(x, areas):
    """Nodal forces: cross-flow drag and weight of each iced member, and the conductors."""
    angle = np.radians(x["direction"])
    flow = np.array([np.cos(angle), np.sin(angle), 0.0])

    def pressure(z):
        return AIR / 2 * x["wind"] ** 2 * (z / 10) ** 0.32

    width = 2.3 * np.sqrt(areas)
    along = AXES / LENGTHS[:, None]
    across = flow - (along @ flow)[:, None] * along
    drag = x["drag_tower"] * pressure(NODES[ENDS, 2].mean(axis=1)) * (width + 2 * x["ice"])
    member = (drag * LENGTHS * np.linalg.norm(across, axis=1))[:, None] * across
    member[:, 2] -= (STEEL * areas + ICE * 4 * width * x["ice"]) * LENGTHS
    forces = np.zeros_like(NODES)
    np.add.at(forces, ENDS, member[:, None] / 2)
    drag = x["drag_line"] * pressure(LEVELS[-1]) * (LINE_DIAMETER + 2 * x["ice"])
    weight = LINE_WEIGHT + ICE * np.pi * x["ice"] * (LINE_DIAMETER + x["ice"])
    forces[-4:, 0] += LINE_LENGTH * drag * flow[0] * abs(flow[0]) / 4
    forces[-4:, 2] -= LINE_LENGTH * weight / 4
    forces[[-4, -1], 1] += x["unbalance"] / 2
    return forces


def solve(**inputs):
    areas = np.array([inputs[member[2]] for member in MEMBERS])
    ops.wipe()
    ops.model("basic", "-ndm", 3, "-ndf", 3)
    ops.uniaxialMaterial("Elastic", 1, inputs["E"])
    for node, point in enumerate(NODES.tolist(), 1):
        ops.node(node, *point)
    for tag, (ends, area) in enumerate(zip((ENDS + 1).tolist(), areas.tolist()), 1):
        ops.element("Truss", tag, *ends, area, 1)
    for node in (1, 2, 3, 4):
        ops.fix(node, 1, 1, int(node > 1))
    ops.timeSeries("Linear", 1)
    ops.pattern("Plain", 1, 1)
    ops.sp(1, 3, -inputs["settlement"])
    for node, force in enumerate(_loads(inputs, areas)[4:].tolist(), 5):
        ops.load(node, *force)
    ops.constraints("Transformation")
    ops.numberer("Plain")
    ops.system("BandSPD")
    ops.algorithm("Linear")
    ops.integrator("LoadControl", 1.0)
    ops.analysis("Static")
    if ops.analyze(1) != 0:
        raise RuntimeError("the stiffness matrix is singular")
    return {name: float(f"{ops.basicForce(tag)[0]:.6g}") for tag, name in enumerate(OUTPUTS, 1)}
