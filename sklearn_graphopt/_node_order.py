"""Arguments are matched to the columns of X by position, so their labels must not say otherwise."""

from typing import Any

from sklearn_graphopt._typing import Names


def check_order(labels: Any, columns: Any, name: str, cure: str) -> None:
    """Raise if the labels name some of the columns, and are not those columns in order."""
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
