"""Name the column that keeps a table from being numbers, and say what to do with it."""

import re
from datetime import date, time, timedelta
from typing import Any

import numpy as np

# Such as "1,5", "-0,25" and "1.234,5".
_DECIMAL_COMMA = re.compile(r"\s*[+-]?[\d. ]*,\d+\s*")
_TIMES = (date, time, timedelta, np.datetime64, np.timedelta64)
_CURE_FOR_TIMES = "Make it the index, or convert it to a number, such as days since the first."


def is_data_frame(X: Any) -> bool:
    return hasattr(X, "iloc") and X.ndim == 2


def with_nan_for_missing(X: Any) -> Any:
    """In a DataFrame's columns of objects, NaN in place of `pandas.NA`, which is no float."""
    if not is_data_frame(X) or all(dtype.kind != "O" for dtype in set(X.dtypes)):
        return X
    X = X.copy(deep=False)
    for j, dtype in enumerate(X.dtypes):
        if dtype.kind == "O":
            X.isetitem(j, X.iloc[:, j].astype(object).to_numpy(na_value=np.nan))
    return X


def has_dates(X: Any) -> bool:
    """Whether a conversion to float64 would silently turn dates into counts of nanoseconds."""
    if is_data_frame(X):
        return any(dtype.kind == "M" for dtype in set(X.dtypes))
    return isinstance(X, np.ndarray) and X.dtype.kind == "M"


def first_non_number(X: Any) -> tuple[int, str] | None:
    """The first column that has dates or text, and the end of a sentence about it with the cure."""
    is_frame = is_data_frame(X)
    if isinstance(X, np.ndarray) and X.dtype.kind == "M":
        return 0, f"holds dates. {_CURE_FOR_TIMES}"
    if isinstance(X, np.ndarray) and X.dtype.kind not in "OU":
        return None
    if not is_frame:
        X = np.asarray(X.to_numpy() if hasattr(X, "to_numpy") else X, dtype=object)
        if X.ndim != 2:
            return None
    for j in range(X.shape[1]):
        column = X.iloc[:, j] if is_frame else X[:, j]
        if column.dtype.kind not in "biufc":
            complaint = _complaint(column)
            if complaint:
                return j, complaint
    return None


def _complaint(column: Any) -> str:
    """What is wrong with a column of objects, or "" if it holds neither dates nor text."""
    if getattr(column.dtype, "ordered", False) and not all(map(_is_number, column.cat.categories)):
        return (
            "is an ordered categorical. Use an estimator with covariance='polychoric', or replace "
            "it by its .cat.codes."
        )
    for value in column:
        if isinstance(value, _TIMES) or type(value).__name__ == "Period":
            return f"holds dates or times, such as {value}. {_CURE_FOR_TIMES}"
        if isinstance(value, str) and _DECIMAL_COMMA.fullmatch(value):
            return (
                f"holds text with a comma in the number, such as {value!r}. Read the file with "
                "decimal=',', or with thousands=',' if that is what the comma means."
            )
        if isinstance(value, str) and not _is_number(value):
            return (
                f"holds text, such as {value!r}. Drop the column, encode it as numbers, or if that "
                "text marks a gap, replace it by NaN."
            )
    return ""


def _is_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError):
        return False
    return True
