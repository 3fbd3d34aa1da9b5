"""Rescale the classes so that none takes over, and bound what that does to errors.

Where seeds are few, a walk forgets its start before it meets one. All nodes then have nearly the
same probabilities, which reflect the number and the degrees of the seeds. Only their small
differences tell the classes apart: see Calder, Cook, Thorpe and Slepcev (2020), "Poisson learning:
graph based semi-supervised learning at very low label rates".

Each method here takes the harmonic probabilities of the free nodes.
"""

from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.graph._problem import ErrorBound
from sklearn_graphopt.segmentation._problem import Problem
from sklearn_graphopt.segmentation._solvers._walk._probabilities import OTHER_ROUNDINGS, row_sums

# A range leaves out this share of the nodes at each end, which are those right beside the seeds.
# More would suit classes of equal size a little better, and hide the rare ones.
_TRIMMED_SHARE = 0.02
# Seeds of unequal degree can leave a class a probability of a thousandth everywhere. One that has
# less than this is cut off by a real gap, and is not raised in full. It also guards against 0 / 0.
_NEGLIGIBLE = 1e-4


@dataclass(frozen=True)
class MassNormalisation:
    """Make the total of each class proportional to its `prior`, then scale each row to sum to 1.

    See Zhu, Ghahramani and Lafferty (2003), "Semi-supervised learning using Gaussian fields and
    harmonic functions".
    """

    prior: Floats

    def apply(self, probabilities: Floats) -> Floats:
        shares = self.prior / self.prior.max()
        return _unit_rows(_shares_of_mass(probabilities, probabilities) * shares)

    def error(self, probabilities: Floats, bound: ErrorBound) -> float:
        """The largest error of `apply`, from intervals that hold the true values."""
        low, high, rounding = _intervals(probabilities, bound)
        shares = self.prior / self.prior.max()
        least = _shares_of_mass(low, high) * shares
        # A class whose mass may be zero may have all of it at any one node.
        is_unknown = ~low.any(axis=0) & high.any(axis=0)
        with np.errstate(over="ignore"):
            most = np.where(is_unknown, 1, np.minimum(_shares_of_mass(high, low), 1)) * shares
        return _unit_rows_error(self.apply(probabilities), least, most, rounding)


@dataclass(frozen=True)
class LevelNormalisation:
    """Divide each class by a power of its typical level, then scale each row to sum to 1.

    The power is near 1 where all nodes have the same probabilities, and near 0 where they are sure
    of their classes. It is at most `free_share`, the share of the nodes that are not seeds: a few
    free nodes among many seeds may well be all alike.

    `degrees` are those of the free nodes in any unit, and `degree_error` is their relative error.
    """

    free_share: float
    degrees: Floats
    degree_error: float

    @classmethod
    def of(cls, problem: Problem) -> Self:
        is_free = problem.is_free
        has_free_end = is_free[problem.ends].any(axis=1)
        ends, weights = problem.ends[has_free_end].ravel(), problem.weights[has_free_end]
        weights = np.repeat(weights / weights.max(initial=0), 2)
        return cls(
            free_share=float(is_free.sum() / problem.reachable.sum()),
            degrees=np.bincount(ends, weights, len(is_free))[is_free].astype(np.float64),
            degree_error=EPS * np.bincount(ends, minlength=1).max(),
        )

    def apply(self, probabilities: Floats) -> Floats:
        if len(probabilities) == 0:
            return probabilities
        power = self._power(probabilities, probabilities, 0.0)
        return _unit_rows(probabilities / self._levels(probabilities, power) ** power)

    def error(self, probabilities: Floats, bound: ErrorBound) -> float:
        """The largest error of `apply`, from intervals that hold the true values."""
        low, high, rounding = _intervals(probabilities, bound)
        slack = 4 * rounding
        powers = np.array([[self._power(high, low, -slack)], [self._power(low, high, slack)]])
        # A level is linear in the power, and a divisor is monotonic in each. So both are at their
        # extremes at the ends of the intervals.
        least_levels = self._levels(low, powers).min(axis=0)
        most_levels = self._levels(high, powers).max(axis=0)
        level_error = 2 * (slack + self.degree_error)
        least_divisors = (1 - level_error) * (least_levels**powers).min(axis=0)
        most_divisors = (1 + level_error) * (most_levels**powers).max(axis=0)
        answer = self.apply(probabilities)
        return _unit_rows_error(answer, low / most_divisors, high / least_divisors, rounding)

    def _levels(self, probabilities: Floats, power: float | Floats) -> Floats:
        """Between each column's mean and the middle of its range. It rises with every entry.

        A walk that has forgotten its start is at each node in proportion to its degree, so the mean
        by degree is the level to which the probabilities collapse. Short of that, to divide by the
        mean would make the classes equally large, while the range does not depend on their sizes.
        """
        degrees = self.degrees[:, None]
        means = _column_sums(degrees * probabilities) / _column_sums(degrees)
        n_trimmed = int(_TRIMMED_SHARE * len(probabilities))
        ends = [n_trimmed, len(probabilities) - 1 - n_trimmed]
        middles = np.partition(probabilities, ends, axis=0)[ends].mean(axis=0)
        return power * means + (1 - power) * middles + _NEGLIGIBLE

    def _power(self, for_rows: Floats, for_mean: Floats, slack: float) -> float:
        """The mean Gini impurity of the rows over that of the mean row, times `free_share`.

        It falls with `for_rows`, and rises with `for_mean` and with `slack`, which is for rounding.
        """
        of_rows = 1 - _column_means(np.square(for_rows)).sum() + slack
        of_mean = 1 - np.square(_column_means(for_mean)).sum() - slack
        ratio = np.clip(of_rows / (max(of_mean, 0) + _NEGLIGIBLE), 0, 1)
        return min(float(self.free_share * ratio * (1 + slack)), 1.0)


Normalisation: TypeAlias = MassNormalisation | LevelNormalisation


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
    return _column_sums(matrix) / len(matrix)


def _column_sums(matrix: Floats) -> Floats:
    """Add the rows in pairs, so that a term is rounded only once for each halving."""
    while len(matrix) > 1:
        half = len(matrix) // 2
        matrix = np.concatenate([matrix[:half] + matrix[half : 2 * half], matrix[2 * half :]])
    return matrix.sum(axis=0)
