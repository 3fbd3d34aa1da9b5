"""Labels that come with the data: the targets of rows, and the names of columns."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._typing import Mask, Names


def unlabelled(y: NDArray[Any]) -> Mask:
    """Where y is -1. Among strings, NumPy and pandas turn that into "-1"."""
    if y.dtype.kind == "O":
        return np.asarray((y == -1) | (y == "-1"), dtype=bool)
    return np.asarray(y == ("-1" if y.dtype.kind == "U" else -1), dtype=bool)


def check_order(labels: Any, columns: Any, name: str, cure: str) -> None:
    """Raise if the labels name some of the columns, and are not those columns in order.

    Arguments are matched to the columns of X by position, so their labels must not say otherwise.
    """
    labels, columns = list(labels), list(columns)
    if labels != columns and not set(labels).isdisjoint(columns):
        raise ValueError(
            f"The labels of {name} differ from the columns of X, or are in another order. {cure}"
        )


def check_frame_order(frame: Any, names: Names, name: str) -> None:
    """For a DataFrame with a row and a column per variable. Anything else passes."""
    if names is not None and hasattr(frame, "columns"):
        for labels in (frame.columns, getattr(frame, "index", [])):
            check_order(labels, names, name, f"Pass {name}.loc[X.columns, X.columns].")
