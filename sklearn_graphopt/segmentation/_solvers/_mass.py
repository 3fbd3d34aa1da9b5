"""Rescale the classes so that none takes over, and bound what that does to errors.

See Zhu, Ghahramani and Lafferty (2003), "Semi-supervised learning using Gaussian fields and
harmonic functions". Each method takes the harmonic probabilities of the free nodes.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.graph._problem import ErrorBound
from sklearn_graphopt.segmentation._solvers._probabilities import OTHER_ROUNDINGS, row_sums

# Seeds of unequal degree can leave a class a thousandth of its due mass. One that has less than this
# share is cut off by a real gap, and is not raised in full. It also guards against 0 / 0.
_NEGLIGIBLE = 1e-4


@dataclass(frozen=True)
class FullNormalisation:
    """Make the total of each class proportional to its `prior`, then scale each row to sum to 1."""

    prior: Floats

    def apply(self, probabilities: Floats) -> Floats:
        shares = self.prior / self.prior.max()
        return _unit_rows(_shares_of_mass(probabilities, probabilities) * shares)

    def error(self, probabilities: Floats, bound: ErrorBound, largest: float) -> float:
        """The largest error of `apply`, from two bounds on the errors of its input."""
        low, high, rounding = _intervals(probabilities, bound)
        shares = self.prior / self.prior.max()
        least = _shares_of_mass(low, high) * shares
        # A class whose mass may be zero may have all of it at any one node.
        is_unknown = ~low.any(axis=0) & high.any(axis=0)
        with np.errstate(over="ignore"):
            most = np.where(is_unknown, 1, np.minimum(_shares_of_mass(high, low), 1)) * shares
        return _unit_rows_error(self.apply(probabilities), least, most, rounding)


@dataclass(frozen=True)
class PartialNormalisation:
    """Mix the probabilities with their normalised form, as far as they have collapsed.

    Where seeds are few, a walk forgets its start before it meets one. All nodes then have nearly
    the same probabilities, which reflect the degrees of the seeds, and only the small differences
    tell the classes apart. Normalising brings those out. But where the probabilities do differ, it
    would force wrong sizes on the classes.

    The mixture leans to the normalised form only as far as `free_share`, the share of the nodes
    that are not seeds. A few free nodes among many seeds need not follow the prior.
    """

    prior: Floats
    free_share: float

    def apply(self, probabilities: Floats) -> Floats:
        weight = self._collapse(probabilities, probabilities, 0.0)
        return (1 - weight) * probabilities + weight * self._normalised(probabilities)

    def error(self, probabilities: Floats, bound: ErrorBound, largest: float) -> float:
        """The largest error of `apply`, from two bounds on the errors of its input."""
        low, high, rounding = _intervals(probabilities, bound)
        normalised = self._normalised(probabilities)
        least = low * self._factors(high) * (1 - 2 * rounding)
        most = high * self._factors(low) * (1 + 2 * rounding)
        normalised_error = _unit_rows_error(normalised, least, most, rounding)

        # Both the true weight and the one that `apply` uses lie between these.
        least_weight = self._collapse(high, low, -4 * rounding)
        most_weight = self._collapse(low, high, 4 * rounding)
        change = float(np.abs(normalised - probabilities).max())
        mixed_error = (1 - least_weight) * largest + most_weight * normalised_error
        return (1 + rounding) * (mixed_error + (most_weight - least_weight) * change) + rounding

    def _factors(self, probabilities: Floats) -> Floats:
        shares = self.prior / self.prior.max()
        shares /= shares.sum()
        return shares / (_column_means(probabilities) + _NEGLIGIBLE * shares)

    def _normalised(self, probabilities: Floats) -> Floats:
        return _unit_rows(probabilities * self._factors(probabilities))

    def _collapse(self, for_rows: Floats, for_mean: Floats, slack: float) -> float:
        """The weight of the normalised form.

        The ratio of the rows' mean Gini impurity to that of the mean row is 0 if every node is sure
        of its class, and about 1 if all have the same probabilities. Its square spares the mild
        impurity of classes that overlap.

        It falls with `for_rows`, and rises with `for_mean` and with `slack`, which allows for rounding.
        """
        of_rows = 1 - _column_means(np.square(for_rows)).sum() + slack
        of_mean = 1 - np.square(_column_means(for_mean)).sum() - slack
        ratio = float(np.clip(of_rows / (max(of_mean, 0) + _NEGLIGIBLE), 0, 1))
        return (self.free_share * ratio) ** 2


Normalisation: TypeAlias = FullNormalisation | PartialNormalisation


def _intervals(probabilities: Floats, bound: ErrorBound) -> tuple[Floats, Floats, float]:
    """Ends that hold the true probabilities, and the relative rounding of a sum of them."""
    n_nodes, n_classes = probabilities.shape
    rounding = EPS * (np.log2(n_nodes) + n_classes + OTHER_ROUNDINGS)
    errors = (bound.relative + rounding) * probabilities + (1 + rounding) * bound.absolute
    return np.maximum(probabilities - errors, 0), probabilities + errors, rounding


def _unit_rows(matrix: Floats) -> Floats:
    return matrix / row_sums(matrix)[:, None]


def _unit_rows_error(answer: Floats, least: Floats, most: Floats, rounding: float) -> float:
    """How far the answer can be from `_unit_rows` of any matrix between least and most."""
    # A ratio is least if its own term is least, and the others are greatest.
    least_sums, most_sums = row_sums(least)[:, None], row_sums(most)[:, None]
    if not least_sums.min() > np.finfo(np.float64).tiny:
        return 1.0
    widths = most - least
    lowest = least / np.maximum(most_sums * (1 + rounding) - widths, least_sums)
    highest = most / (least_sums + widths)
    return float(max((highest - answer).max(), (answer - lowest).max()) + 4 * rounding)


def _shares_of_mass(entries: Floats, others: Floats) -> Floats:
    """Each of `entries` over the total of its column in `others`, or 0 where that is 0."""
    mass = _column_sums(others)
    return entries / np.where(mass > 0, mass, 1)


def _column_means(matrix: Floats) -> Floats:
    return _column_sums(matrix) / max(len(matrix), 1)


def _column_sums(matrix: Floats) -> Floats:
    """Add the rows in pairs, so that a term is rounded only once for each halving."""
    while len(matrix) > 1:
        half = len(matrix) // 2
        matrix = np.concatenate([matrix[:half] + matrix[half : 2 * half], matrix[2 * half :]])
    return matrix.sum(axis=0)
