"""Ordered categorical columns of a pandas DataFrame, as numbers in the same order."""

from typing import Any, TypeAlias

import numpy as np

from sklearn_graphopt._utils._columns import is_data_frame

# For the position of each ordered categorical column, its labels from the lowest up.
Categories: TypeAlias = dict[int, list[Any]]


def ordered_categories(X: Any) -> Categories | None:
    """The labels of the ordered categorical columns, or None if there is no such column."""
    if not is_data_frame(X):
        return None
    categories = {
        j: dtype.categories.tolist()
        for j, dtype in enumerate(X.dtypes)
        if getattr(dtype, "ordered", False)
    }
    return categories or None


def encode(X: Any, categories: Categories) -> Any:
    """A DataFrame with each label replaced by its position among the labels of its column.

    Labels that are increasing numbers stand for themselves. Anything but a DataFrame is taken to
    be encoded already.
    """
    if not is_data_frame(X):
        return X
    X = X.copy(deep=False)
    for j, labels in categories.items():
        if j < X.shape[1] and not _are_increasing_numbers(labels):
            X.isetitem(j, _positions(X.iloc[:, j], labels))
    return X


def _are_increasing_numbers(labels: list[Any]) -> bool:
    return all(isinstance(label, int | float) for label in labels) and labels == sorted(labels)


def _positions(column: Any, labels: list[Any]) -> Any:
    """The position of each entry among the labels, or NaN where the entry is missing."""
    import pandas as pd

    positions = pd.Index(labels, dtype=object).get_indexer(column.astype(object))
    is_unknown = (positions < 0) & column.notna().to_numpy()
    if is_unknown.any():
        raise ValueError(
            f"Column {column.name!r} has the label {column[is_unknown].iloc[0]!r}, which is not "
            f"among the categories that fit saw: {labels}."
        )
    return np.where(positions < 0, np.nan, positions)
