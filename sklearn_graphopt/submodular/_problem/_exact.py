"""Sums in which huge numbers cancel without a trace.

Every float is a whole multiple of some power of two, and Python's integers have no limit.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._typing import Floats, Indices

Integers = NDArray[Any]  # An array of Python's integers, of dtype object.

_MANTISSA_BITS = 53
_LARGEST_FLOAT = int(np.finfo(np.float64).max)
# A plain sum is good enough if it is at least this share of the sum of the sizes of its terms.
_MILD_CANCELLATION = 1e-2


class Units(NamedTuple):
    """Writes numbers as whole multiples of 2 ** -bits."""

    bits: int

    @classmethod
    def dividing(cls, *arrays: Any) -> "Units":
        """Units in which all these finite numbers are whole."""
        lowest_exponent = min(np.frexp(array)[1].min(initial=0) for array in arrays)
        return cls(_MANTISSA_BITS - int(lowest_exponent))

    def to_integers(self, values: Floats) -> Integers:
        fractions, exponents = np.frexp(values)
        mantissas = np.ldexp(fractions, _MANTISSA_BITS).astype(np.int64).astype(object)
        return mantissas << (exponents + (self.bits - _MANTISSA_BITS)).astype(object)

    def to_integer(self, value: float) -> int:
        return self.to_integers(np.array([value]))[0]

    def to_floats(self, integers: Integers) -> Floats:
        """The nearest floats. What is out of their range becomes the largest."""
        largest = _LARGEST_FLOAT << self.bits
        integers = np.minimum(np.maximum(integers, -largest), largest)
        return (integers / (1 << self.bits)).astype(np.float64)


def integer_sums(places: Indices, integers: Integers, n: int) -> Integers:
    """For each of n places, the sum of the integers that belong there."""
    sums = np.zeros(n, dtype=object)
    np.add.at(sums, places, integers)
    return sums


def accurate_sum(values: Floats) -> float:
    """The sum, with an error that is small beside the sum itself."""
    with np.errstate(over="ignore"):
        total = float(values.sum())
        if abs(total) >= _MILD_CANCELLATION * np.abs(values).sum():
            return total
    return math.fsum(values.tolist())


def addition_error(a: Floats, b: Floats) -> Floats:
    """Exactly what a + b loses to rounding, by Knuth's two-sum. It is NaN beside an infinity."""
    with np.errstate(invalid="ignore"):
        total = a + b
        part_of_b = total - a
        return (a - (total - part_of_b)) + (b - part_of_b)
