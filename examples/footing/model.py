"""Two flexible strip footings on an elastic layer in scikit-fem, in plane strain.

Units are kN and m; settlements are in mm. The soil's modulus is a lognormal random field with
a squared-exponential covariance, cut at 30 Karhunen-Loeve terms. Either footing may settle too
far, or the two may settle too differently.
"""

import numpy as np
import skfem
from scipy.sparse.linalg import spsolve
from skfem.models.elasticity import lame_parameters, linear_elasticity

TERMS = 30
INPUTS = {f"xi_{k}": ["normal", 0.0, 1.0] for k in range(1, TERMS + 1)}
INPUTS["load"] = ["gumbel", 300.0, 45.0]  # on each footing, kN/m
SOLVER_INPUTS = list(INPUTS)
OUTPUTS = ["left", "right"]
LIMIT_STATES = {
    "settlement_left": "50 - left",
    "settlement_right": "50 - right",
    "differential": "25 - abs(left - right)",
}

MODULUS, MODULUS_COV, POISSON = 20e3, 0.4, 0.3
SCALES = (5.0, 2.0)  # the correlation of log E is exp(-(dx / 5)**2 - (dz / 2)**2)
FOOTINGS, WIDTH = (-3.0, 3.0), 2.0

_HALF = np.array([0, 0.9, 1.55, 2, 2.4, 3, 3.6, 4, 4.45, 5.2, 6.4, 8, 10])
X = np.concatenate([-_HALF[:0:-1], _HALF])
Z = -np.array([6, 4.8, 3.7, 2.8, 2.05, 1.4, 0.85, 0.38, 0])
MESH = skfem.MeshQuad.init_tensor(X, Z)
CENTRES = MESH.p[:, MESH.t].mean(axis=1).T
ELEMENT = skfem.ElementVector(skfem.ElementQuad1())
BASIS = skfem.Basis(MESH, ELEMENT)


def _modes_1d(edges, scale, points, n=100):
    """Eigenvalues, and eigenfunctions at `points`, by Nystrom's method; signs are fixed."""
    h = (edges[-1] - edges[0]) / n
    grid = edges[0] + h * (np.arange(n) + 0.5)
    values, vectors = np.linalg.eigh(h * np.exp(-((np.subtract.outer(grid, grid) / scale) ** 2)))
    values, vectors = values[:-11:-1], vectors[:, :-11:-1]
    kernel = np.exp(-((np.subtract.outer(points, grid) / scale) ** 2))
    return values, np.sqrt(h) * kernel @ (vectors * np.sign(vectors[0])) / values


def _modes():
    """The largest terms of the expansion of a unit field, at the elements' centres."""
    x, z = CENTRES.T
    (a, f), (b, g) = _modes_1d(X, SCALES[0], x), _modes_1d(Z, SCALES[1], z)
    i, j = np.divmod(np.argsort(-np.outer(a, b).ravel())[:TERMS], len(b))
    return np.sqrt(a[i] * b[j]) * f[:, i] * g[:, j]


def _unit_load(centre):
    facets = MESH.facets_satisfying(lambda p: (p[1] > -1e-9) & (abs(p[0] - centre) < WIDTH / 2))
    form = skfem.LinearForm(lambda v, w: -v[1] / WIDTH)
    return form.assemble(skfem.FacetBasis(MESH, ELEMENT, facets=facets))


MODES = _modes()
UNIT = linear_elasticity(*lame_parameters(1.0, POISSON)).elemental(BASIS)
_BASE = BASIS.get_dofs(lambda p: np.isclose(p[1], Z[0])).all()
_SIDES = BASIS.get_dofs(lambda p: np.isclose(abs(p[0]), X[-1])).all("u^1")
FREE = BASIS.complement_dofs(np.concatenate([_BASE, _SIDES]))
LOADS = np.array([_unit_load(centre)[FREE] for centre in FOOTINGS])


def _stiffness(E):
    return UNIT.fromlocal(UNIT.tolocal() * E[:, None, None]).tocsr()[FREE][:, FREE]


def settlements(E, load):
    """Each footing's, for a modulus at each of the elements' `CENTRES`."""
    u = spsolve(_stiffness(E), load * LOADS.sum(axis=0), "NATURAL")
    return [float(f"{1e3 * mean:.6g}") for mean in LOADS @ u]


def settlements_and_gradients(E, load):
    """The same as the output "s", and its derivatives by the adjoint method.

    A settlement's adjoint is the displacement under its own footing's unit load. Its derivative by
    one element's modulus is then minus that element's mutual energy, at a modulus of 1.
    """
    adjoints = np.zeros((len(FOOTINGS), BASIS.N))
    adjoints[:, FREE] = spsolve(_stiffness(E), LOADS.T, "NATURAL").T
    u, dofs = load * adjoints.sum(axis=0), BASIS.element_dofs
    values = 1e3 * LOADS @ u[FREE]
    by_modulus = -1e3 * np.einsum("fie,eij,je->fe", adjoints[:, dofs], UNIT.tolocal(), u[dofs])
    printed = [float(f"{value:.6g}") for value in values]
    return {"s": printed}, {"s": {"E": by_modulus, "load": values / load}}


def solve(**inputs):
    """The same, from the terms of this file's own expansion of the field."""
    xi = np.array([inputs[f"xi_{k}"] for k in range(1, TERMS + 1)])
    variance = np.log1p(MODULUS_COV**2)
    modulus = MODULUS * np.exp(np.sqrt(variance) * (MODES @ xi) - variance / 2)
    return dict(zip(OUTPUTS, settlements(modulus, inputs["load"])))
