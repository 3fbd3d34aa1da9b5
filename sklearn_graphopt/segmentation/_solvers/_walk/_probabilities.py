"""From the solved columns to the probabilities of the free nodes, and what that does to errors."""

import numpy as np

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats, Indices, Mask
from sklearn_graphopt.graph._problem import ErrorBound

# The roundings in a probability, or in its bound, beside those of the sums that they are made of.
OTHER_ROUNDINGS = 8


def row_sums(matrix: Floats) -> Floats:
    """For short rows, a product is quicker than `sum`."""
    return matrix @ np.ones(matrix.shape[1])


def likeliest(probabilities: Floats) -> Indices:
    """The largest entry of each row. For two columns, a comparison is quicker than `argmax`."""
    if probabilities.shape[1] == 2:
        return (probabilities[:, 1] > probabilities[:, 0]).astype(np.intp)
    return probabilities.argmax(axis=1)


def complete_probabilities(solved: Floats, implied_class: int) -> Floats:
    """Insert the column of the implied class, and mend rows that errors took off the simplex."""
    if solved.shape[1] == 1:
        # The same, but quicker: a number in [0, 1] and its complement add up to exactly 1.
        probabilities = np.empty((len(solved), 2))
        clipped = np.clip(solved[:, 0], 0, 1, out=probabilities[:, 1 - implied_class])
        np.subtract(1, clipped, out=probabilities[:, implied_class])
        return probabilities
    before, after = np.hsplit(solved, [implied_class])
    probabilities = np.column_stack([before, 1 - row_sums(solved), after])
    np.maximum(probabilities, 0, out=probabilities)
    probabilities /= row_sums(probabilities)[:, None]
    return probabilities


def error_of_columns(
    X: Floats, bound: ErrorBound, n_terms: int, is_met: Mask, implied_class: int
) -> tuple[float, ErrorBound]:
    """As `completion_error`, for a system whose ground and right sides are sums of `n_terms`.

    `is_met` says which of the solved classes touch a free node. The others have exact zeros.
    """
    # A relative error in a rounded sum changes a column by at most that share of its largest entry.
    # For few columns, a loop over them is quicker than `max` along an axis.
    maxima = np.array([np.maximum(column.max(), -column.min()) for column in X.T])
    if not (np.isfinite(bound.absolute).all() and np.isfinite(maxima).all()):
        return 1.0, ErrorBound.unknown(len(maxima) + 1)
    largest_entries = (1 + bound.relative) * maxima + bound.absolute
    absolute = np.where(is_met, bound.absolute + 2 * EPS * n_terms * largest_entries, 0)
    return completion_error(ErrorBound(bound.relative, absolute), implied_class)


def completion_error(solved: ErrorBound, implied_class: int) -> tuple[float, ErrorBound]:
    """The largest error of `complete_probabilities`, and a bound that is tighter for rare classes.

    Let the errors in a row of the solved columns add up to E in size. With the implied class they
    add up to zero, so the negative ones add up to at most E, and so do the positive ones. Clipping
    adds no more than it takes from the negative errors, and scaling takes that away again. So no
    entry is wrong by more than E, and scaling changes none by more than the share E.
    """
    rounding = EPS * (len(solved.absolute) + OTHER_ROUNDINGS)
    absolute = float(solved.absolute.sum())
    # The true row sums to at most 1, so the solved one sums to at most 1 + E.
    largest = (1 + rounding) * (solved.relative + absolute) / (1 - solved.relative) + 2 * rounding
    relative = solved.relative * (1 + largest) + largest
    return largest, ErrorBound(relative, np.insert(solved.absolute, implied_class, largest))
