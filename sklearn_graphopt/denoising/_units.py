"""Change units by powers of two, which rounds nothing."""

import math

import numpy as np

from sklearn_graphopt._utils._typing import Floats


def power_of_two_near(size: float) -> float:
    """Return the largest power of two that does not exceed a positive size."""
    return math.ldexp(0.5, math.frexp(size)[1])


def divided(array: Floats, *units: float) -> Floats:
    """Divide by powers of two, whose own product need not be within the range of floats."""
    with np.errstate(over="ignore"):
        return np.ldexp(array, -_exponent(units))


def flow_in_units(flow: Floats, *units: float) -> Floats:
    """Undo `divided` for a flow. Any flow serves a proof, so what overflows is left out."""
    exponent = _exponent(units)
    if exponent == 0:
        return flow
    with np.errstate(over="ignore"):
        return np.nan_to_num(np.ldexp(flow, exponent), copy=False, posinf=0, neginf=0)


def _exponent(units: tuple[float, ...]) -> int:
    return sum(math.frexp(unit)[1] - 1 for unit in units)
