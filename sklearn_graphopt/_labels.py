"""Targets in which -1 means unlabelled."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._typing import Mask


def unlabelled(y: NDArray[Any]) -> Mask:
    """Where y is -1. Among strings, NumPy and pandas turn that into "-1"."""
    if y.dtype.kind == "O":
        return np.asarray((y == -1) | (y == "-1"), dtype=bool)
    return np.asarray(y == ("-1" if y.dtype.kind == "U" else -1), dtype=bool)
