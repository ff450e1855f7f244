"""Learning the combinations of inputs along which a response varies (Vivarelli and Williams 1999).

A resonance depends on a ratio of frequencies, and a collapse mechanism on a sum of strengths. One
length scale for each input cannot say so, and needs many times the runs.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import optimize

from alsys_dask import tuning
from alsys_dask._typing import Array
from alsys_dask.surrogates.kernels import Kernel
from alsys_dask.surrogates.likelihood import Fit
from alsys_dask.surrogates.process import Process
from alsys_dask.surrogates.trends import polynomials


def mixed(fit: Fit, points: Array, values: Array, effort: int) -> Fit:
    """Return the fit with the likeliest mixing matrix, and noise, near those that it has."""
    d, trend = points.shape[1], polynomials(points.shape[1], 0)
    a, precision = points / fit.kernel.length_scales, tuning.PRIOR["mixing"] ** -2

    def unpack(parameters: Array) -> tuple[Kernel, float]:
        kernel = replace(fit.kernel, mixing=np.eye(d) + parameters[:-1].reshape(d, d))
        return kernel, (fit.noise + 1e-10) * math.exp(min(parameters[-1], 20))

    def misfit(parameters: Array) -> tuple[float, Array]:
        kernel, noise = unpack(parameters)
        process, offsets = Process(points, values, kernel, trend, noise), parameters[:-1]
        weights = process.precision() - np.outer(
            process.weights, process.weights / process.variance
        )
        by_mixing = a.T @ kernel.gradient(points, weights / 2)[0]
        gradient = np.append(by_mixing.ravel() + precision * offsets, noise * np.trace(weights) / 2)
        return process.misfit() + precision / 2 * float(offsets @ offsets), gradient

    start = np.zeros((d, d)) if fit.kernel.mixing is None else fit.kernel.mixing - np.eye(d)
    options = {"maxfun": effort, "maxls": 6, "ftol": 2e-5}
    found = optimize.minimize(
        misfit, np.append(start, 0), jac=True, method="L-BFGS-B", options=options
    )
    return Fit(*unpack(found.x), float(found.fun))
