"""From the solved columns to the probabilities of the free nodes, and what that does to errors."""

import numpy as np

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.graph._problem import ErrorBound

# The roundings in a probability, or in its bound, beside those of the sums that they are made of.
_OTHER_ROUNDINGS = 8


def row_sums(matrix: Floats) -> Floats:
    """For short rows, a product is quicker than `sum`."""
    return matrix @ np.ones(matrix.shape[1])


def complete_probabilities(solved: Floats, implied_class: int) -> Floats:
    """Insert the column of the implied class, and mend rows that errors took off the simplex."""
    before, after = np.hsplit(solved, [implied_class])
    probabilities = np.column_stack([before, 1 - row_sums(solved), after])
    np.maximum(probabilities, 0, out=probabilities)
    probabilities /= row_sums(probabilities)[:, None]
    return probabilities


def completion_error(solved: ErrorBound, implied_class: int) -> tuple[float, ErrorBound]:
    """The largest error of `complete_probabilities`, and a bound that is tighter for rare classes.

    Let the errors in a row of the solved columns add up to E in size. With the implied class they
    add up to zero, so the negative ones add up to at most E, and so do the positive ones. Clipping
    adds no more than it takes from the negative errors, and scaling takes that away again. So no
    entry is wrong by more than E, and scaling changes none by more than the share E.
    """
    rounding = EPS * (len(solved.absolute) + _OTHER_ROUNDINGS)
    absolute = float(solved.absolute.sum())
    # The true row sums to at most 1, so the solved one sums to at most 1 + E.
    largest = (1 + rounding) * (solved.relative + absolute) / (1 - solved.relative) + 2 * rounding
    relative = solved.relative * (1 + largest) + largest
    return largest, ErrorBound(relative, np.insert(solved.absolute, implied_class, largest))


def normalise_mass(probabilities: Floats, prior: Floats) -> Floats:
    """Rescale each class so that its total is in proportion to its prior.

    Each row is then scaled to sum to one again. See Zhu, Ghahramani and Lafferty (2003),
    "Semi-supervised learning using Gaussian fields and harmonic functions".
    """
    weighted = _shares_of_mass(probabilities, probabilities) * (prior / prior.max())
    return weighted / row_sums(weighted)[:, None]


def _shares_of_mass(entries: Floats, others: Floats) -> Floats:
    """Each of `entries` over the total of its column in `others`, or 0 where that is 0."""
    mass = _column_sums(others)
    return entries / np.where(mass > 0, mass, 1)


def _column_sums(matrix: Floats) -> Floats:
    """Add the rows in pairs, so that a term is rounded only once for each halving."""
    while len(matrix) > 1:
        half = len(matrix) // 2
        matrix = np.concatenate([matrix[:half] + matrix[half : 2 * half], matrix[2 * half :]])
    return matrix.sum(axis=0)


def mass_normalisation_error(probabilities: Floats, bound: ErrorBound, prior: Floats) -> float:
    """The largest error of `normalise_mass`, from intervals that hold the true values."""
    n_nodes, n_classes = probabilities.shape
    rounding = EPS * (np.log2(n_nodes) + n_classes + _OTHER_ROUNDINGS)
    errors = (bound.relative + rounding) * probabilities + (1 + rounding) * bound.absolute
    low, high = np.maximum(probabilities - errors, 0), probabilities + errors
    shares = prior / prior.max()
    least = _shares_of_mass(low, high) * shares
    # A class whose mass may be zero may have all of it at any one node.
    is_unknown = ~low.any(axis=0) & high.any(axis=0)
    with np.errstate(over="ignore"):
        most = np.where(is_unknown, 1, np.minimum(_shares_of_mass(high, low), 1)) * shares
    # A ratio is least if its own term is least, and the others are greatest.
    least_sums, most_sums = row_sums(least)[:, None], row_sums(most)[:, None]
    if not least_sums.min() > np.finfo(np.float64).tiny:
        return 1.0
    widths = most - least
    lowest = least / np.maximum(most_sums * (1 + rounding) - widths, least_sums)
    highest = most / (least_sums + widths)
    answer = normalise_mass(probabilities, prior)
    return float(max((highest - answer).max(), (answer - lowest).max()) + 4 * rounding)
