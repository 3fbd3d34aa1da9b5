"""Keep data within the range in which it can be squared."""

import numpy as np

from sklearn_graphopt._utils._typing import Floats

# Between these sizes, squares and their sums stay far from both ends of the range of a float64.
_SMALLEST_SAFE = 1e-100
_LARGEST_SAFE = 1e100


def safe_unit(X: Floats) -> float:
    """A number to divide X by, so that its squares neither overflow nor vanish.

    It is 1 for data of any ordinary size. Otherwise it is a power of two, so that the division
    rounds nothing.
    """
    size = max(X.max(initial=0), -X.min(initial=0))
    if size == 0 or _SMALLEST_SAFE < size < _LARGEST_SAFE:
        return 1.0
    _, exponent = np.frexp(size)
    return float(2.0 ** (exponent - 1))
