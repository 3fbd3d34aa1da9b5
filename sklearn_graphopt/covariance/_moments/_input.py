"""Check what the user passed, and turn it into the moments and penalties that solvers take."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from sklearn_graphopt._utils._labels import check_frame_order
from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Floats, Names
from sklearn_graphopt._utils._validation import (
    ASYMMETRY,
    check_integer,
    check_real,
    densify,
    to_float_array,
)

# The ratio of the highest penalty to the lowest, in a grid that is given only by its size.
_GRID_RANGE = 100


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


def penalty_grid(alphas: Any, S: Floats, penalize_diagonal: bool) -> Floats:
    """The penalties to try, in decreasing order.

    `alphas` lists them, or is the number to space geometrically from `largest_useful_alpha` down.
    """
    if not isinstance(alphas, Iterable):
        highest = largest_useful_alpha(S)
        return np.geomspace(highest, highest / _GRID_RANGE, check_integer(alphas, "alphas", 2))
    penalties = [check_real(alpha, "alpha", closed="right") for alpha in alphas]
    if not penalties:
        raise ValueError("alphas is empty: give at least one penalty.")
    check_alpha(max(penalties), len(S), penalize_diagonal)
    return np.sort(penalties)[::-1]


def largest_useful_alpha(S: Floats) -> float:
    """The least penalty that gives the empty graph. If every one does, the scale of S, or 1."""
    magnitudes = np.abs(S)
    np.fill_diagonal(magnitudes, 0.0)
    largest_off_diagonal = float(magnitudes.max())
    if largest_off_diagonal != 0:
        return largest_off_diagonal
    return float(S.max()) or 1.0


def check_alpha(alpha: Any, p: int, penalize_diagonal: bool, names: Names = None) -> float | Floats:
    """The penalty as a number or an exactly symmetric p by p matrix, with values in [0, inf]."""
    check_frame_order(alpha, names, "alpha")
    alpha = densify(alpha, "alpha")
    if np.ndim(alpha) == 0:
        value = alpha.item() if isinstance(alpha, np.ndarray) else alpha
        penalty: float | Floats = check_real(value, "alpha", closed="both")
    else:
        penalty = _check_alpha_matrix(alpha, p)
    diagonal = np.diagonal(penalty) if isinstance(penalty, np.ndarray) else penalty
    if penalize_diagonal and np.isinf(diagonal).any():
        raise ValueError(
            "alpha is infinite on the diagonal, where a precision cannot be zero. Make it finite "
            "there, or set penalize_diagonal=False."
        )
    return penalty


def _check_alpha_matrix(alpha: Any, p: int) -> Floats:
    matrix = np.ascontiguousarray(to_float_array(alpha, "alpha"))
    if matrix.shape != (p, p):
        raise ValueError(
            f"alpha must be a number or a matrix of shape ({p}, {p}), one row and column per "
            f"variable; got shape {matrix.shape}."
        )
    if not (matrix >= 0).all():  # in this form the test also catches NaN
        i, k = np.argwhere(~(matrix >= 0))[0]
        raise ValueError(f"alpha[{i}, {k}] is {matrix[i, k]}; every penalty must be >= 0.")
    if (matrix == matrix.T).all():
        return matrix
    unequal = ~np.isclose(matrix, matrix.T, rtol=ASYMMETRY, atol=0)
    if unequal.any():
        i, k = np.argwhere(unequal)[0]
        raise ValueError(
            f"alpha must be symmetric, but alpha[{i}, {k}] is {matrix[i, k]:g} and "
            f"alpha[{k}, {i}] is {matrix[k, i]:g}. Give each pair one penalty, in both places."
        )
    return matrix / 2 + matrix.T / 2  # halved first, so that the sum cannot overflow
