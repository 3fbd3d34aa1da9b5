"""Tests of whether a pair of variables is independent, each on the rows that the pair has.

Bonferroni's correction puts these tests far out in the tails. There the usual approximations fail
for rare answers: two items that one person in a hundred endorses have a "significant" correlation
as soon as one person endorses both. Their joint count is a Poisson variable and no normal one, so
the tests of ranks allow for skewness.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import chdtrc, chdtri, ndtri, stdtr, stdtrit

from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats, Mask
from sklearn_graphopt.covariance._moments._latent._levels import Levels
from sklearn_graphopt.covariance._moments._tiles import Pairs
from sklearn_graphopt.covariance._pairwise._solvers._scores import Scores
from sklearn_graphopt.covariance._selection._significance import critical_correlation

# Williams' correction is the first term of a series, and far too large for cells that are almost
# always empty. So in it a rare bin counts as large enough for two like it to share this many rows.
_LEAST_EXPECTED_COUNT = 1.0


@dataclass(frozen=True)
class Sample:
    """A table whose rows are worth `n_samples`, and the chance of a false edge for each pair."""

    table: Table
    n_samples: float
    probability: float

    def counts(self, pairs: Pairs, rows: slice, columns: slice) -> Floats:
        """The samples that each of these pairs has. They lie in this tile."""
        if not self.table.has_gaps:
            return np.full(len(pairs.first), float(self.n_samples))
        first = ~np.isnan(self.table.X[:, rows]) * self.table.row_shares()[:, None]
        shares = first.T @ ~np.isnan(self.table.X[:, columns])
        return self.n_samples * shares[pairs.first - rows.start, pairs.second - columns.start]

    def normal_quantile(self) -> float:
        """The critical value of a two-sided normal test."""
        return -float(ndtri(self.probability / 2))


class PairTest(ABC):
    """A test in two stages: a threshold for all pairs, and then whatever more a pair needs."""

    @abstractmethod
    def least_score(self) -> float:
        """No pair that scores this much or less is significant."""

    @abstractmethod
    def is_significant(self, pairs: Pairs, rows: slice, columns: slice) -> Mask:
        """Test the pairs of this tile that score more than `least_score`."""


@dataclass(frozen=True)
class Coarseness:
    """How far the ranks of each column are from a continuous, symmetric variable.

    Attributes
    ----------
    skewness : ndarray of shape (n_columns,)
        Their absolute skewness. Rare answers at both ends cancel in it, but make the tails as
        heavy. So it is raised to the root of the excess kurtosis, which it equals for a Poisson
        variable.
    steps : ndarray of shape (n_columns,)
        About the widest step between two of them, in standard deviations.
    """

    skewness: Floats
    steps: Floats

    @classmethod
    def of(cls, levels: Levels) -> Self | None:
        """None if there are no ties."""
        if (levels.weights == 1).all():
            return None
        centred = levels.midranks() / levels.for_each_level(levels.totals) - 0.5
        squares = levels.shares * centred**2
        variances = levels.sum_by_column(squares)
        skewness = np.abs(levels.sum_by_column(squares * centred)) / variances**1.5
        excess = levels.sum_by_column(squares * centred**2) / variances / variances - 3
        # Two neighbouring midranks are apart by the mean of their shares.
        steps = np.minimum(levels.max_by_column(levels.shares), 0.5) / np.sqrt(variances)
        return cls(np.maximum(skewness, np.sqrt(np.maximum(excess, 0))), steps)

    def shift(self, pairs: Pairs, z: float) -> Floats:
        """How much further out the normal quantile z lies for each pair, times sqrt(n).

        A correlation has the skewness g_i g_k / sqrt(n), and a skewness of 1 moves the quantile by
        (z^2 - 1) / 6 (Cornish and Fisher). Half a step is added for continuity.
        """
        i, k, _ = pairs
        for_skewness = self.skewness[i] * self.skewness[k] * max(z**2 - 1, 0) / 6
        return for_skewness + self.steps[i] * self.steps[k] / 2


@dataclass(frozen=True)
class CorrelationTest(PairTest):
    """Student's test. It loses two degrees of freedom, and one for each variable held fixed.

    `coarseness` is given for ranks with ties. `amplification` is given for partial correlations
    from pairwise moments, whose extra error does not shrink when variables are held fixed. With P
    the standardised precision, its variance grows by about a_i a_k, where
    a_i = |P[i]| / sqrt(P[i, i]). Independent errors would give the square of that, but strong
    correlations have smaller errors than the rest.
    """

    sample: Sample
    n_held_fixed: int = 0
    coarseness: Coarseness | None = None
    amplification: Floats | None = None

    def least_score(self) -> float:
        return critical_correlation(self.sample.probability / 2, self._degrees())

    def _degrees(self) -> float:
        return self.sample.n_samples - 2 - self.n_held_fixed

    def is_significant(self, pairs: Pairs, rows: slice, columns: slice) -> Mask:
        if self.coarseness is None and not self.sample.table.has_gaps:
            return np.abs(pairs.values) > self.least_score()
        n, counts = self.sample.n_samples, np.maximum(self.sample.counts(pairs, rows, columns), 1)
        if self.amplification is None:
            degrees = self._degrees() - (n - counts)
        else:
            amplification = self.amplification[pairs.first] * self.amplification[pairs.second]
            degrees = self._degrees() / (1 + (n / counts - 1) * amplification)
        r = np.abs(pairs.values)
        if self.coarseness is not None:
            r -= self.coarseness.shift(pairs, self.sample.normal_quantile()) / counts
        return _is_significant(r, degrees, self.sample.probability)


def _is_significant(r: Floats, degrees: Floats, probability: float) -> Mask:
    """Student's two-sided test of absolute correlations, each with its own degrees of freedom."""
    can_test = np.rint(degrees) >= 1
    degrees = np.maximum(degrees, 1)
    r = np.clip(r, 0, np.nextafter(1, 0))
    t = r * np.sqrt(degrees / (1 - r**2))
    # The distribution function is slow, and most pairs pass even with the fewest degrees.
    passes = t > -stdtrit(degrees[can_test].min(initial=np.inf), probability / 2)
    passes[~passes] = 2 * stdtr(degrees[~passes], -t[~passes]) < probability
    return can_test & passes


@dataclass(frozen=True)
class ProxyTest(PairTest):
    """For scores that have no test of their own: each pair is tested by another of its scores."""

    scores: Scores
    test: PairTest

    def least_score(self) -> float:
        return self.test.least_score()

    def is_significant(self, pairs: Pairs, rows: slice, columns: slice) -> Mask:
        tile = self.scores.tile(rows, columns)
        values = tile[pairs.first - rows.start, pairs.second - columns.start]
        return self.test.is_significant(pairs._replace(values=values), rows, columns)


@dataclass(frozen=True)
class KendallTest(PairTest):
    """The test of tau-b by its exact variance over all permutations, ties included.

    With u from `tie_factors`, that is (4 (n - 2) u_i u_k + 2) / (n (n - 1)): Kendall (1947), "The
    variance of tau when both rankings contain ties".
    """

    sample: Sample
    tie_factors: Floats
    coarseness: Coarseness | None

    def least_score(self) -> float:
        deviation = _deviation_of_tau(self.sample.n_samples, self.tie_factors.min() ** 2)
        return self.sample.normal_quantile() * float(deviation)

    def is_significant(self, pairs: Pairs, rows: slice, columns: slice) -> Mask:
        n = np.maximum(self.sample.counts(pairs, rows, columns), 2)
        ties = self.tie_factors[pairs.first] * self.tie_factors[pairs.second]
        z = self.sample.normal_quantile()
        shift = 0 if self.coarseness is None else self.coarseness.shift(pairs, z) / np.sqrt(n)
        return np.abs(pairs.values) > (z + shift) * _deviation_of_tau(n, ties)


def _deviation_of_tau(n: float | Floats, ties: float | Floats) -> Floats:
    return np.sqrt((4 * (n - 2) * ties + 2) / n / (n - 1))


def tie_factors(levels: Levels) -> Floats:
    """For each column, a number from 1/3 without ties to 1/2 for two distinct values.

    With s the sign of the difference between two rows, it is the mean of s(a, b) s(a, c) over
    distinct rows a, b and c, divided by the mean of s(a, b)^2.
    """
    n, shares = levels.totals, levels.shares
    squares, cubes = levels.sum_by_column(shares**2), levels.sum_by_column(shares**2 * shares)
    untied_pairs = np.maximum(1 - squares, np.finfo(float).eps)
    factors = (n * (1 - cubes) / (3 * untied_pairs) - 1) / np.maximum(n - 2, 1)
    return np.clip(factors, 1 / 3, 1 / 2)


class InformationTest(PairTest):
    """The G-test: 2 n times the information is about chi-squared, after Williams' correction.

    Both the degrees of freedom and the correction come from the bins that each variable fills.
    """

    def __init__(self, sample: Sample, bin_weights: Floats) -> None:
        self._sample = sample
        is_filled = bin_weights > 0
        self._degrees = is_filled.sum(axis=1) - 1
        shares = bin_weights / bin_weights.sum(axis=1, keepdims=True)
        even_share = 1 / shares.shape[1]
        least_share = min((_LEAST_EXPECTED_COUNT / sample.n_samples) ** 0.5, even_share)
        inverses = is_filled / np.maximum(shares, least_share)
        # Williams divides the statistic by 1 + u_i u_k / (6 n), and this is u.
        self._unevenness = (inverses.sum(axis=1) - 1) / np.maximum(self._degrees, 1)

    def least_score(self) -> float:
        varies = self._degrees > 0
        if np.count_nonzero(varies) < 2:
            return 0.0
        degrees = np.sort(self._degrees[varies])[:2].prod()
        unevenness = self._unevenness[varies].min() ** 2
        n = self._sample.n_samples
        quantile = chdtri(degrees, self._sample.probability)
        return float((1 + unevenness / (6 * n)) * quantile / (2 * n))

    def is_significant(self, pairs: Pairs, rows: slice, columns: slice) -> Mask:
        i, k, information = pairs
        n = np.maximum(self._sample.counts(pairs, rows, columns), 1)
        degrees = self._degrees[i] * self._degrees[k]
        statistic = 2 * n * information / (1 + self._unevenness[i] * self._unevenness[k] / (6 * n))
        chance = chdtrc(np.maximum(degrees, 1), statistic)
        return (degrees > 0) & (chance < self._sample.probability)
