"""Change units by powers of two, which rounds nothing."""

import math

import numpy as np

from sklearn_graphopt._utils._typing import Floats


def power_of_two_near(size: float) -> float:
    """Return the largest power of two that does not exceed a positive size."""
    return math.ldexp(0.5, math.frexp(size)[1])


def multiplied(array: Floats, *units: float) -> Floats:
    """Multiply by powers of two, whose own product need not be within the range of floats."""
    with np.errstate(over="ignore"):
        return np.ldexp(array, _exponent(units))


def divided(array: Floats, *units: float) -> Floats:
    """Undo `multiplied`."""
    with np.errstate(over="ignore"):
        return np.ldexp(array, -_exponent(units))


def _exponent(units: tuple[float, ...]) -> int:
    return sum(math.frexp(unit)[1] - 1 for unit in units)
