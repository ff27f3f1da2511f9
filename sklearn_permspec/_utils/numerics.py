"""Array types, safe scaling, and the budgets and bars for evidence that all share."""

import math
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

Array = NDArray[Any]

EPSILON = float(np.finfo(np.float64).eps)
TINY = 1e-300  # A bound: it keeps a logarithm or a quotient of zero finite.
_ROUNDINGS = 4  # A bound: what a few operations leave in a constant, in EPSILONs.

# Budgets, in array elements: of any one array of passing use, and of one in the cache.
BATCH_SIZE = 2**19
CACHE_SIZE = 2**15
# A budget, in rows: from here on, time goes to arithmetic rather than to Python.
LONG = 1000
# Budgets for what ends sooner if it converges: a solver, and two fits that take turns.
MAX_STEPS = 50
MAX_ROUNDS = 8
# A budget: more points than a figure can show.
MAX_SHOWN = 400

# Tuned: the rows that estimate a level or a size well enough to give it a number.
ENOUGH_ROWS = 12
PARAMETER_COST = 2.0  # A fact, in deviance: Akaike's penalty of one more number.
# Tuned, in deviance or in score: beyond what these rough models could be wrong by.
DECISIVE = 10.0
# Tuned, in deviance a row: the same in a long record, where any flaw buys likelihood.
IN_EARNEST = 0.1


def magnitude(values: Array) -> float:
    """Return a power of two near the largest value: dividing by it rounds nothing."""
    _, exponent = math.frexp(np.abs(values).max(initial=0.0))
    return math.ldexp(1.0, max(exponent - 1, sys.float_info.min_exp))


def root_mean_square(values: Array) -> float:
    """Return the root mean square, even where the squares would overflow."""
    unit = magnitude(values)
    return unit * float(np.sqrt(np.mean(np.abs(values / unit) ** 2)))


def is_constant(values: Array) -> bool:
    """Tell whether the values differ by no more than their own rounding."""
    scaled = values / magnitude(values)
    return bool(np.abs(scaled - scaled[:1]).max(initial=0.0) <= _ROUNDINGS * EPSILON)


def standardize(values: Array) -> Array:
    """Centre, and divide by the standard deviation times the root of the length.

    The plain Fourier sum of the result is the paper's scaled intensity. A constant
    series gives zeros.
    """
    if is_constant(values):
        return np.zeros_like(values)
    centred = values / magnitude(values)
    centred -= centred.mean()
    centred -= centred.mean()  # A large level leaves its rounding after one pass.
    n = len(values)
    centred /= np.sqrt(np.sum(np.abs(centred) ** 2) * n / (n - 1))
    return centred


def even_length(n_steps: int) -> int:
    """Return the least even length that holds a grid and is quick to transform."""
    return int(2 * fft.next_fast_len((n_steps + 1) // 2, real=True))
