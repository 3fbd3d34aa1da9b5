"""Change units by powers of two, which rounds nothing."""

import math

import numpy as np

from sklearn_graphopt._utils._typing import Floats


def power_of_two_near(size: float) -> float:
    """Return the largest power of two that does not exceed a positive size."""
    return math.ldexp(0.5, math.frexp(size)[1])


def divided(array: Floats, *units: float) -> Floats:
    """Divide by powers of two, whose own product need not be within the range of floats.

    If that product is 1, this is the same array.
    """
    exponent = _exponent(units)
    if exponent == 0:
        return array
    with np.errstate(over="ignore"):
        return np.ldexp(array, -exponent, dtype=np.float64)


def flow_in_units(flow: Floats, *units: float) -> Floats:
    """Undo `divided` for a flow. Any flow serves a proof, so what overflows is left out."""
    exponent = _exponent(units)
    if exponent == 0:
        return flow
    with np.errstate(over="ignore"):
        flow = np.ldexp(flow, exponent, dtype=np.float64)
    return np.nan_to_num(flow, copy=False, posinf=0, neginf=0)


def _exponent(units: tuple[float, ...]) -> int:
    return sum(math.frexp(unit)[1] - 1 for unit in units)
