"""Checks of parameters and data that all packages share."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np
from scipy import sparse
from sklearn.utils import check_array, check_scalar
from sklearn.utils.validation import validate_data

from sklearn_graphopt._utils._columns import (
    first_non_number,
    has_dates,
    is_data_frame,
    with_nan_for_missing,
)
from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Floats, Names

# Relative. A matrix that was computed in float32 is symmetric to well within this.
ASYMMETRY = 1e-5
_MAX_NAMED_COLUMNS = 6  # a message counts the rest
_DROP_OR_IMPUTE = "Drop or impute those values."


def check_real(
    value: Any,
    name: str,
    low: float = 0,
    high: float = np.inf,
    closed: Literal["left", "right", "both", "neither"] = "left",
) -> float:
    """A number in the interval, which by default is [0, inf)."""
    check_scalar(value, name, Real, min_val=low, max_val=high, include_boundaries=closed)
    if math.isnan(value):
        raise ValueError(f"{name} is NaN, and must be a number.")
    return float(value)


def check_integer(value: Any, name: str, low: int = 0) -> int:
    return int(check_scalar(value, name, Integral, min_val=low))


def check_flag(value: Any, name: str) -> bool:
    return bool(check_scalar(value, name, (bool, np.bool_)))


def check_verbose(value: Any) -> int:
    return check_integer(int(value) if isinstance(value, np.bool_) else value, "verbose")


def check_option(value: Any, name: str, options: Sequence[str | None]) -> None:
    if not (value is None or isinstance(value, str)) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}.")


def name_columns(indices: Iterable[int], names: Names = None) -> str:
    """For a message: "column 2", or "columns 0 ('age') and 3 ('height')"."""
    words = [f"{i}" if names is None else f"{i} ({names[i]!r})" for i in indices]
    if len(words) == 1:
        return f"column {words[0]}"
    if len(words) > _MAX_NAMED_COLUMNS:
        named = words[: _MAX_NAMED_COLUMNS - 1]
        words = [*named, f"{len(words) - len(named)} more"]
    return f"columns {', '.join(words[:-1])} and {words[-1]}"


def feature_names(estimator: Any) -> Names:
    return getattr(estimator, "feature_names_in_", None)


def check_finite_table(
    X: Floats, name: str = "X", names: Names = None, cure_for_gaps: str | None = _DROP_OR_IMPUTE
) -> bool:
    """Raise a ValueError that names the columns with NaN, or else those with infinity.

    If `cure_for_gaps` is None, NaN is allowed. Return whether there is any.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        if np.isfinite(X.sum()):
            return False
    is_gap = np.isnan(X)
    faults = (is_gap, "NaN", cure_for_gaps), (np.isinf(X), "infinity", _DROP_OR_IMPUTE)
    for is_bad, kind, cure in faults:
        if cure is not None and is_bad.any():
            rows, columns = np.nonzero(is_bad)
            raise ValueError(
                f"{name} contains {kind} in {name_columns(np.unique(columns), names)}, first in "
                f"row {rows[0]}. {cure}"
            )
    return bool(is_gap.any())


def to_float_array(value: Any, name: str) -> Floats:
    """A float64 array of any shape. It may be the caller's own: do not write to it."""
    try:
        if hasattr(value, "iloc"):  # pandas, whose missing values are not always NaN
            value = value.astype(np.complex128 if np.iscomplexobj(value) else np.float64)
        if np.ma.is_masked(value):
            raise ValueError("it has masked entries")
        if np.iscomplexobj(value):
            raise ValueError("Complex data not supported")
        return np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}.") from None


def check_finite(array: Floats, name: str, cure: str = "Replace that value.") -> None:
    """Raise a ValueError that locates the first NaN or infinity."""
    with np.errstate(over="ignore", invalid="ignore"):
        if np.isfinite(array.sum()):
            return
    places = np.argwhere(~np.isfinite(array))
    if len(places):  # or else only the sum overflowed
        place = tuple(places[0].tolist())
        kind = "NaN" if np.isnan(array[place]) else "infinity"
        raise ValueError(f"{name} contains {kind} at {place}. {cure}")


def to_float_csr(matrix: Any) -> sparse.csr_array:
    """A sorted copy of any sparse matrix, with duplicates summed after they become float64."""
    if matrix.ndim != 2 or np.iscomplexobj(matrix):
        raise ValueError(f"Expected a real matrix; got {matrix.dtype} of shape {matrix.shape}.")
    if matrix.format == "csr":
        arrays = matrix.data.astype(np.float64), matrix.indices.copy(), matrix.indptr.copy()
        copy = sparse.csr_array(arrays, shape=matrix.shape)
        copy.check_format(full_check=True)
        copy.sum_duplicates()
        return copy
    entries = matrix.tocoo()
    data = entries.data.astype(np.float64)
    return sparse.csr_array((data, (entries.row, entries.col)), shape=matrix.shape)


def densify(X: Any, name: str = "X") -> Any:
    """A dense form of anything sparse. A mask, which conversion would drop, is refused."""
    if isinstance(X, np.ma.MaskedArray) and np.ma.is_masked(X):
        raise ValueError(f"{name} has masked entries. Drop or impute those values.")
    if hasattr(X, "iloc") and hasattr(X, "sparse"):  # a DataFrame of sparse columns
        return X.sparse.to_dense()
    if not sparse.issparse(X):
        return X
    require_memory(
        8.0 * np.prod(X.shape, dtype=float),
        f"A dense copy of {name}, of shape {X.shape},",
        "Pass fewer rows or columns.",
    )
    return to_float_csr(X).toarray()


def require_dense(X: Any) -> Any:
    """scikit-learn requires a `predict` that accepts sparse input to return one value per row."""
    if sparse.issparse(X):
        raise TypeError("predict does not take sparse input: pass X.toarray().")
    return X


@contextmanager
def naming_non_numbers(X: Any, name: str) -> Iterator[None]:
    """Around a conversion of X to float64: refuse a column of dates or text by its name."""
    if has_dates(X):
        _refuse_non_numbers(X, name)
    try:
        yield
    except (TypeError, ValueError):
        _refuse_non_numbers(X, name)
        raise


def _refuse_non_numbers(X: Any, name: str) -> None:
    found = first_non_number(X)
    if found is not None:
        j, complaint = found
        names = np.array(list(X.columns), dtype=object) if hasattr(X, "columns") else None
        raise ValueError(f"In {name}, {name_columns([j], names)} {complaint}") from None


def check_matrix(X: Any, name: str, min_samples: int = 1, *, allow_gaps: bool = False) -> Floats:
    """`check_table` for a function."""
    X = densify(X, name)
    with naming_non_numbers(X, name):
        matrix = check_array(
            with_nan_for_missing(X),
            dtype=np.float64,
            order="C",
            ensure_all_finite=False,
            ensure_min_samples=min_samples,
            input_name=name,
        )
    check_finite_table(matrix, name, cure_for_gaps=None if allow_gaps else _DROP_OR_IMPUTE)
    return matrix


def _is_float_table(X: Any) -> bool:
    """Whether X is a plain array or DataFrame of float64 that is not empty."""
    if type(X) is np.ndarray:
        return X.ndim == 2 and X.dtype == np.float64 and X.size > 0
    return is_data_frame(X) and set(X.dtypes) == {np.dtype(np.float64)} and len(X) > 0


def to_float_table(estimator: Any, X: Any, *, reset: bool, min_samples: int = 1) -> Floats:
    """X as a dense float64 array. It may be the caller's own: do not write to it."""
    if _is_float_table(X) and len(X) >= min_samples:
        # The general conversion would take a tenth of a small fit.
        return np.ascontiguousarray(validate_data(estimator, X, reset=reset, skip_check_array=True))
    X = densify(X)
    with naming_non_numbers(X, "X"):
        return validate_data(
            estimator,
            with_nan_for_missing(X),
            reset=reset,
            dtype=np.float64,
            order="C",
            ensure_all_finite=False,
            ensure_min_samples=min_samples,
        )


def check_table(estimator: Any, X: Any, *, reset: bool, min_samples: int = 1) -> Floats:
    """`to_float_table`, for an estimator that takes only finite values."""
    table = to_float_table(estimator, X, reset=reset, min_samples=min_samples)
    check_finite_table(table, names=feature_names(estimator))
    return table
