"""The hot loop of every large prediction, compiled by Numba for the processor at hand.

NumPy vectorises the double-precision exponential only with AVX-512, and makes a pass over memory
for each operation. This makes one pass, in whatever vector instructions there are.
"""

import contextlib
import hashlib
import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import binding

from alsys_dask._typing import Array

GAUSSIAN, MATERN52, MATERN32 = range(3)
# Adding this to a small number rounds it, and leaves the integer in the lowest bits.
_ROUNDER = 1.5 * 2**52
# The logarithm of 2, as a part whose multiples are exact, and the rest (Cody and Waite 1980).
_LOG2_HIGH, _LOG2_LOW = 0.693147180369123816490, 1.90821492927058770002e-10
_TAYLOR = tuple(1 / math.factorial(k) for k in range(14))


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function, and keep its machine code on disk as long as that gives no trouble."""
    # Fused multiply-adds are the only liberty taken with floating point.
    options: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy", "nogil": True}
    uncached = numba.njit(**options)(function)
    # The name is that of the cache's files, which nodes of several kinds may share.
    function.__qualname__ += f"_{_processor()}"
    try:
        chosen = numba.njit(cache=True, **options)(function)
    except (RuntimeError, OSError):  # There is no folder in which to keep it.
        return uncached

    def call(*arguments: Any) -> Any:
        nonlocal chosen
        try:
            return chosen(*arguments)
        except Exception:
            # A full disk or a damaged file: either shows before the function has begun its work.
            if chosen is uncached:
                raise
            with contextlib.suppress(Exception):
                chosen.recompile()  # Which clears the cache, for the next process.
            chosen = uncached
            return chosen(*arguments)

    return call


def _processor() -> str:
    words = binding.get_host_cpu_name() + binding.get_host_cpu_features().flatten()
    return hashlib.sha256(words.encode()).hexdigest()[:8]


@numba.njit(inline="always")
def _exp(x: float) -> float:
    """For x up to a little over 0, within two units in the last place."""
    x = -700.0 if x < -700.0 else x
    shifted = x * (1 / math.log(2)) + _ROUNDER
    k = shifted - _ROUNDER
    r = x - k * _LOG2_HIGH - k * _LOG2_LOW
    # Even and odd powers are two chains, which the processor runs side by side.
    c, s = _TAYLOR, r * r
    even = c[2] + s * (c[4] + s * (c[6] + s * (c[8] + s * (c[10] + s * c[12]))))
    odd = c[3] + s * (c[5] + s * (c[7] + s * (c[9] + s * (c[11] + s * c[13]))))
    power = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    return (1 + (r + s * (even + r * odd))) * power


@numba.njit(inline="always")
def correlate_inline(distances: Array, kind: int) -> None:
    """Overwrite a kernel's multiple of the squared distances, shape (size,), with its values."""
    if kind == GAUSSIAN:
        for i in range(len(distances)):
            distances[i] = _exp(distances[i])
    else:
        third = 1 / 3 if kind == MATERN52 else 0.0
        for i in range(len(distances)):
            square = abs(distances[i])
            r = math.sqrt(square)
            distances[i] = (third * square + r + 1) * _exp(-r)


@numba.njit(inline="always")
def add_polynomial_inline(values: Array, dots: Array, w0: float, w1: float, w2: float) -> None:
    """Add a quadratic in the dot products to the values; shapes (size,)."""
    for i in range(len(values)):
        values[i] += (w2 * dots[i] + w1) * dots[i] + w0


@compiled
def correlate(distances: Array, kind: int) -> None:
    """As `correlate_inline`, for callers in Python."""
    correlate_inline(distances, kind)


@compiled
def add_polynomial(values: Array, dots: Array, w0: float, w1: float, w2: float) -> None:
    """As `add_polynomial_inline`, for callers in Python."""
    add_polynomial_inline(values, dots, w0, w1, w2)
