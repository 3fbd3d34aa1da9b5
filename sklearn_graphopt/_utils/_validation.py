"""Checks of parameters and data that all packages share."""

import math
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np
from scipy import sparse
from sklearn.utils import check_array, check_scalar
from sklearn.utils.validation import validate_data

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Floats, Names

# Relative. A matrix that was computed in float32 is symmetric to well within this.
ASYMMETRY = 1e-5
_MAX_NAMED_COLUMNS = 6  # a message counts the rest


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


def check_finite_table(X: Floats, name: str = "X", names: Names = None) -> None:
    """Raise a ValueError that names the columns with NaN, or else those with infinity."""
    with np.errstate(over="ignore", invalid="ignore"):
        if np.isfinite(X.sum()):
            return
    for test, kind in ((np.isnan, "NaN"), (np.isinf, "infinity")):
        rows, columns = np.nonzero(test(X))
        if rows.size:
            raise ValueError(
                f"{name} contains {kind} in {name_columns(np.unique(columns), names)}, first in "
                f"row {rows[0]}. Drop or impute those values."
            )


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


def check_matrix(X: Any, name: str, min_samples: int = 1) -> Floats:
    """`check_table` for a function."""
    matrix = check_array(
        densify(X, name),
        dtype=np.float64,
        order="C",
        ensure_all_finite=False,
        ensure_min_samples=min_samples,
        input_name=name,
    )
    check_finite_table(matrix, name)
    return matrix


def check_table(estimator: Any, X: Any, *, reset: bool, min_samples: int = 1) -> Floats:
    """X as a finite, dense float64 array. It may be the caller's own: do not write to it."""
    table = validate_data(
        estimator,
        densify(X),
        reset=reset,
        dtype=np.float64,
        order="C",
        ensure_all_finite=False,
        ensure_min_samples=min_samples,
    )
    check_finite_table(table, names=feature_names(estimator))
    return table
