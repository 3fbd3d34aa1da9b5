"""Check what the user passed, and turn it into the moments and penalties that solvers take."""

from typing import Any

import numpy as np

from sklearn_graphopt._utils._labels import check_frame_order
from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Floats, Names
from sklearn_graphopt._utils._validation import (
    ASYMMETRY,
    check_real,
    densify,
    to_float_array,
)


def require_matrices(p: int, count: float = 5) -> None:
    """Raise a ValueError unless `count` dense p by p arrays fit in memory."""
    require_memory(
        count * 8.0 * p * p,
        f"A graphical lasso on {p:,} variables",
        "Use GraphicalLasso(sparse_output=True), NeighborhoodSelection or ISEE, or fewer columns.",
    )


def column_means(X: Floats) -> Floats:
    """The mean of each column. It is exact for a constant one, whose variance is then exactly 0."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(X.min(axis=0) == X.max(axis=0), X[0], X.mean(axis=0))


def check_alpha(alpha: Any, p: int, penalize_diagonal: bool, names: Names = None) -> float | Floats:
    """The penalty as a number or an exactly symmetric p by p matrix, with values in [0, inf]."""
    check_frame_order(alpha, names, "alpha")
    alpha = densify(alpha, "alpha")
    if np.ndim(alpha) == 0:
        value = alpha.item() if isinstance(alpha, np.ndarray) else alpha
        penalty: float | Floats = check_real(value, "alpha", closed="both")
    else:
        penalty = check_penalty_matrix(alpha, p, "alpha")
    diagonal = np.diagonal(penalty) if isinstance(penalty, np.ndarray) else penalty
    if penalize_diagonal and np.isinf(diagonal).any():
        raise ValueError(
            "alpha is infinite on the diagonal, where a precision cannot be zero. Make it finite "
            "there, or set penalize_diagonal=False."
        )
    return penalty


def check_penalty_matrix(values: Any, p: int, name: str) -> Floats:
    """An exactly symmetric p by p matrix, with values in [0, inf]."""
    matrix = np.ascontiguousarray(to_float_array(values, name))
    if matrix.shape != (p, p):
        kind = "a number or a matrix" if name == "alpha" else "a matrix"
        raise ValueError(
            f"{name} must be {kind} of shape ({p}, {p}), one row and column per variable; got "
            f"shape {np.shape(values)}."
        )
    if not (matrix >= 0).all():  # in this form the test also catches NaN
        i, k = np.argwhere(~(matrix >= 0))[0]
        raise ValueError(f"{name}[{i}, {k}] is {matrix[i, k]}; every penalty must be >= 0.")
    if (matrix == matrix.T).all():
        return matrix
    unequal = ~np.isclose(matrix, matrix.T, rtol=ASYMMETRY, atol=0)
    if unequal.any():
        i, k = np.argwhere(unequal)[0]
        raise ValueError(
            f"{name} must be symmetric, but {name}[{i}, {k}] is {matrix[i, k]:g} and "
            f"{name}[{k}, {i}] is {matrix[k, i]:g}. Give each pair one penalty, in both places."
        )
    return matrix / 2 + matrix.T / 2  # halved first, so that the sum cannot overflow
