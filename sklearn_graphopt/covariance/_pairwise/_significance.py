"""Tests of whether a pair of variables is independent, each on the rows that the pair has.

Bonferroni's correction puts these tests far out in the tails. There the usual approximations fail
for rare answers: two items that one person in a hundred endorses have a "significant" correlation
as soon as one person endorses both. Their joint count is a Poisson variable and no normal one, so
the tests of ranks allow for skewness.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, chdtri, ndtri, stdtr

from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats, Mask
from sklearn_graphopt.covariance._moments._tiles import Pairs
from sklearn_graphopt.covariance._pairwise._solvers._scores import Scores
from sklearn_graphopt.covariance._pairwise._solvers._ties import Ranking
from sklearn_graphopt.covariance._selection._significance import critical_correlation

# A skewness below this is the rounding of a symmetric column's.
_NEGLIGIBLE_SKEWNESS = 1e-8
# Williams' correction is the first term of a series, and far too large once cells are almost
# always empty. A variable's share in it stops at that of a rare bin with this many samples.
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
            return np.full(len(pairs.first), self.n_samples)
        first = ~np.isnan(self.table.X[:, rows]) * self.table.row_shares()[:, None]
        shares = first.T @ ~np.isnan(self.table.X[:, columns])
        return self.n_samples * shares[pairs.first - rows.start, pairs.second - columns.start]

    def normal_quantile(self) -> float:
        """That of a two-sided test."""
        return -float(ndtri(self.probability / 2))


class PairTest(ABC):
    """A test in two stages: a threshold for all pairs, and then whatever more a pair needs."""

    @abstractmethod
    def least_score(self) -> float:
        """No pair that scores this much or less is significant."""

    @abstractmethod
    def is_significant(self, pairs: Pairs, rows: slice, columns: slice) -> Mask:
        """For pairs of this tile that score more than that."""


@dataclass(frozen=True)
class CorrelationTest(PairTest):
    """Student's test. It loses two degrees of freedom, and one for each variable held fixed.

    `skewness` is given for a correlation of ranks.
    """

    sample: Sample
    n_held_fixed: int = 0
    skewness: Floats | None = None

    def least_score(self) -> float:
        degrees = self.sample.n_samples - 2 - self.n_held_fixed
        return critical_correlation(self.sample.probability / 2, degrees)

    def is_significant(self, pairs: Pairs, rows: slice, columns: slice) -> Mask:
        skewness = self.skewness if self.skewness is not None and self.skewness.any() else None
        if skewness is None and not self.sample.table.has_gaps:
            return np.abs(pairs.values) > self.least_score()
        counts = self.sample.counts(pairs, rows, columns)
        degrees = counts - 2 - self.n_held_fixed
        r = np.abs(pairs.values)
        if skewness is not None:
            r -= _skew_shift(skewness, pairs, self.sample) / np.maximum(counts, 1)
        r = np.clip(r, 0, np.nextafter(1, 0))
        t = r * np.sqrt(np.maximum(degrees, 1) / (1 - r**2))
        return (degrees >= 1) & (2 * stdtr(np.maximum(degrees, 1), -t) < self.sample.probability)


@dataclass(frozen=True)
class ProxyTest(PairTest):
    """The test of other scores of the same pairs, for scores that have none of their own."""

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
    skewness: Floats

    def least_score(self) -> float:
        deviation = _deviation_of_tau(self.sample.n_samples, self.tie_factors.min() ** 2)
        return self.sample.normal_quantile() * float(deviation)

    def is_significant(self, pairs: Pairs, rows: slice, columns: slice) -> Mask:
        n = np.maximum(self.sample.counts(pairs, rows, columns), 2)
        ties = self.tie_factors[pairs.first] * self.tie_factors[pairs.second]
        shift = _skew_shift(self.skewness, pairs, self.sample) / np.sqrt(n)
        critical = (self.sample.normal_quantile() + shift) * _deviation_of_tau(n, ties)
        return np.abs(pairs.values) > critical


def _deviation_of_tau(n: float | Floats, ties: float | Floats) -> Floats:
    return np.sqrt((4 * (n - 2) * ties + 2) / (n * (n - 1)))


def tie_factors(table: Table, ranking: Ranking) -> Floats:
    """For each column, a number from 1/3 without ties to 1/2 for two distinct values.

    With s the sign of the difference between two rows, it is the mean of s(a, b) s(a, c) over
    distinct rows a, b and c, divided by the mean of s(a, b)^2.
    """
    unit = min(table.total_weight / len(table.X), 1)  # weights may have been scaled to sum to one
    n = ranking.totals / unit
    # With t the sizes of the groups of ties, these are the sums of (t / n)^2 and of (t / n)^3.
    tied = ranking.tied / ranking.totals
    row_shares, seen = table.row_shares(), table.seen_shares()
    squares, cubes = row_shares @ tied / seen, row_shares @ tied**2 / seen
    untied_pairs = np.maximum(1 - squares, np.finfo(float).eps)
    factors = (n * (1 - cubes) / (3 * untied_pairs) - 1) / np.maximum(n - 2, 1)
    return np.clip(factors, 1 / 3, 1 / 2)


def rank_skewness(table: Table, ranking: Ranking) -> Floats:
    """The absolute skewness of each column's ranks, which is 0 without ties.

    Rare answers at both ends cancel in the skewness, but make the tails as heavy. So it is raised
    to the root of the excess kurtosis, which it equals for a Poisson variable.
    """
    centred = ranking.midranks / ranking.totals - 0.5
    centred[ranking.tied == 0] = 0
    squares = centred * centred
    shares, seen = table.row_shares(), table.seen_shares()
    variances = shares @ squares / seen
    skewness = np.abs(shares @ (squares * centred) / seen) / variances**1.5
    excess = shares @ (squares * squares) / seen / variances / variances - 3
    skewness = np.maximum(skewness, np.sqrt(np.maximum(excess, 0)))
    return np.where(skewness > _NEGLIGIBLE_SKEWNESS, skewness, 0.0)


def _skew_shift(skewness: Floats, pairs: Pairs, sample: Sample) -> Floats:
    """How much further out a pair's quantile lies, in standard deviations, times sqrt(n).

    A correlation has the skewness g = g_i g_k / sqrt(n), which moves the quantile z by
    g (z^2 - 1) / 6 (Cornish and Fisher). A Poisson variable of that skewness moves in steps of g,
    and half a step is added for continuity.
    """
    return skewness[pairs.first] * skewness[pairs.second] * (sample.normal_quantile() ** 2 + 2) / 6


class InformationTest(PairTest):
    """The G-test: 2 n times the information is about chi-squared, after Williams' correction.

    Both the degrees of freedom and the correction come from the bins that each variable fills.
    """

    def __init__(self, sample: Sample, bin_weights: Floats) -> None:
        self._sample = sample
        is_filled = bin_weights > 0
        self._degrees = is_filled.sum(axis=1) - 1
        shares = bin_weights / bin_weights.sum(axis=1, keepdims=True)
        least_share = (_LEAST_EXPECTED_COUNT / sample.n_samples) ** 0.5
        inverses = (1 / np.maximum(shares, np.minimum(least_share, 1 / len(shares.T)))) * is_filled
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
