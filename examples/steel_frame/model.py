"""Three-storey steel moment frame in OpenSees: plastic hinges, P-delta, load control.

Units are kN and m. Gravity goes on first, then the wind in steps. Past the frame's limit
load there is no stable equilibrium, the analysis does not converge and `solve` raises
RuntimeError. That is a collapse, and counts as a failure.
"""

import os

import openseespy.opensees as ops

OUTPUTS = ["drift_1", "drift_2", "drift_3"]
SPAN = 6.0
LEVELS = [0.0, 4.2, 7.7, 11.2]
# Area, second moment and plastic modulus: HEB 240, 220, 200 and IPE 400, 400, 330.
COLUMNS = [(106e-4, 11260e-8, 1053e-6), (91e-4, 8091e-8, 827e-6), (78.1e-4, 5696e-8, 642e-6)]
BEAMS = [(84.5e-4, 23130e-8, 1307e-6), (84.5e-4, 23130e-8, 1307e-6), (62.6e-4, 11770e-8, 804e-6)]
K_RIGID = 1e6  # a column's hinge before it yields, kNm/rad
HARDENING = 0.2  # moment gained per radian of plastic rotation, over the plastic moment
LEANING = 2.0  # gravity on the pinned bays that this frame steadies, over its own
STEPS = 8
HALVINGS = 6

ops.logFile(os.devnull, "-noEcho")


def _hinge(tag, joint, stiffness, moment):
    """Add node `tag`, joined to `joint` by a rotational spring that yields."""
    ops.node(tag, *ops.nodeCoord(joint))
    ops.equalDOF(joint, tag, 1, 2)
    ops.uniaxialMaterial("Steel01", tag, moment, stiffness, HARDENING * moment / stiffness)
    ops.element("zeroLength", tag, joint, tag, "-mat", tag, "-dir", 3)


def _build(x):
    """Joints are 10 * level + line; line 2 is the leaning column."""
    ops.wipe()
    ops.model("basic", "-ndm", 2, "-ndf", 3)
    ops.geomTransf("PDelta", 1)
    ops.geomTransf("Linear", 2)
    for level, z in enumerate(LEVELS):
        for line in range(3):
            ops.node(10 * level + line + 1, line * SPAN + x["tilt"] * z, z)
            if level == 0:
                ops.fix(line + 1, 1, 1, int(line < 2))
    for level in (1, 2, 3):
        top, below = 10 * level + 1, 10 * level - 9
        area, inertia, modulus = COLUMNS[level - 1]
        moment = modulus * x[f"fy_column_{level}"]
        for line in (0, 1):
            tag = 100 * level + 10 * line
            _hinge(tag + 1, below + line, x["k_base"] if level == 1 else K_RIGID, moment)
            _hinge(tag + 2, top + line, K_RIGID, moment)
            ops.element("elasticBeamColumn", tag, tag + 1, tag + 2, area, x["E"], inertia, 1)
        area, inertia, modulus = BEAMS[level - 1]
        tag = 100 * level + 50
        for line in (0, 1):
            _hinge(tag + 1 + line, top + line, x["k_joint"], modulus * x[f"fy_beam_{level}"])
        ops.element("elasticBeamColumn", tag, tag + 1, tag + 2, area, x["E"], inertia, 2)
        ops.element("elasticBeamColumn", tag + 10, below + 2, top + 2, 0.1, x["E"], 1e-9, 1)
        ops.element("elasticBeamColumn", tag + 20, top + 1, top + 2, 0.1, x["E"], 1e-9, 2)
    ops.constraints("Plain")
    ops.numberer("RCM")
    ops.system("BandSPD")  # refuses an unstable tangent, so Newton cannot land beyond the peak
    ops.test("NormDispIncr", 1e-9, 12)
    ops.algorithm("Newton")
    ops.integrator("LoadControl", 1.0)
    ops.analysis("Static")
    ops.timeSeries("Linear", 1)


def _gravity(x):
    ops.pattern("Plain", 1, 1)
    floors = [x["dead_floor"] + x["live_1"], x["dead_floor"] + x["live_2"]]
    for level, q in enumerate([*floors, x["dead_roof"] + x["snow"]], 1):
        ops.eleLoad("-ele", 100 * level + 50, "-type", "-beamUniform", -q)
        ops.load(10 * level + 3, 0.0, -LEANING * q * SPAN, 0.0)


def _wind(x):
    ops.loadConst("-time", 0.0)
    ops.pattern("Plain", 2, 1)
    for level, share in enumerate([0.9, 1.0, 0.65 * x["gust_roof"]], 1):
        ops.load(10 * level + 1, share * x["wind"], 0.0, 0.0)


def _apply(name, steps):
    """Raise the load factor to 1, halving the step where Newton's method fails."""
    done, step = 0.0, 1 / steps
    while done < 1:
        ops.integrator("LoadControl", step)
        if ops.analyze(1) == 0:
            done += step
        elif step > 1 / steps / 2**HALVINGS:
            step /= 2
        else:
            raise RuntimeError(f"no convergence at {done:.1%} of the {name} load")


def solve(**inputs):
    _build(inputs)
    _gravity(inputs)
    _apply("gravity", 1)
    _wind(inputs)
    _apply("wind", STEPS)
    u = [ops.nodeDisp(10 * level + 1, 1) for level in range(4)]
    drifts = [(u[i + 1] - u[i]) / (LEVELS[i + 1] - LEVELS[i]) for i in range(3)]
    return {name: float(f"{value:.6g}") for name, value in zip(OUTPUTS, drifts, strict=True)}
