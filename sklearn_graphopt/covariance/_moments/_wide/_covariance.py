"""A covariance that is kept as its samples, and remembers the last pass over them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.covariance._moments._tiles import Pairs, unit_rows
from sklearn_graphopt.covariance._moments._wide._pass import Candidates, Samples, list_pairs
from sklearn_graphopt.covariance._moments._wide._pass_kernel import bytes_are_fast, products_at

# The covariances of this many variables with all others foretell what a pass will find.
_N_PROBES = 16
# A pair that bytes cannot rule out costs as much in float64 as they save on about this many others.
_PAIRS_PER_SUSPECT = 50
# Every 128 samples add less than 2^15 to a product of bytes, which must stay below 2^31.
_MAX_SAMPLES_FOR_BYTES = 2**23
# A pass for a path lists about this many partners of each variable. A graph with more edges than
# that has no sparse inverse.
_PARTNERS_FOR_PATH = 64
# If the penalties are given, it lists up to this many. A penalty that needs more has its own pass.
_MAX_PARTNERS_FOR_PATH = 512
_BELOW_LARGEST = 0.999


class Listing(NamedTuple):
    """Every pair whose covariance exceeds `threshold` in size, with its correlation."""

    threshold: float
    pairs: Pairs


class WideCovariance:
    """S, the mean product of the rows of X - location. It has an array's length and diagonal."""

    def __init__(self, X: Floats, location: Floats) -> None:
        self.samples = Samples(*unit_rows(X, location))
        self.listing: Listing | None = None

    def __len__(self) -> int:
        return len(self.samples.Z)

    def diagonal(self) -> Floats:
        return self.samples.variance

    @property
    def n_samples(self) -> int:
        return self.samples.Z.shape[1]

    @property
    def nbytes(self) -> int:
        """The memory of the samples, with that of the table that they came from."""
        return 2 * self.samples.Z.nbytes

    @property
    def max_pairs_for_path(self) -> float:
        return _MAX_PARTNERS_FOR_PATH * len(self) / 2

    def covariances(self, pairs: Pairs) -> Floats:
        """S at pairs that hold their correlations."""
        scale = np.sqrt(self.diagonal())
        return pairs.values * (scale[pairs.first] * scale[pairs.second])

    def pairs_at(self, edges: Indices) -> Pairs:
        """The pairs above the diagonal among these flat positions, with their correlations."""
        i, k = np.divmod(edges, len(self))
        i, k = i[i < k], k[i < k]
        return Pairs(i, k, products_at(self.samples.Z, i, k))

    def pairs_above(self, threshold: float, max_pairs: float, workers: Workers) -> Pairs | None:
        """The pairs with |S| > threshold and their correlations, or None if there are too many.

        It takes a pass, by workers whose data are `samples`, unless an earlier one went as low.
        """
        listing = self.listing
        if listing is not None and listing.threshold <= threshold:
            return self._those_above(listing.pairs, threshold)
        if self.n_pairs_above(threshold) > max_pairs:
            return None
        by_bytes = self.suits_bytes(threshold)
        found = list_pairs(workers, len(self), threshold, max_pairs, by_bytes=by_bytes)
        self.samples.forget_rounded()
        if found is not None:
            self.listing = Listing(threshold, found)
        return found

    def list_for_path(
        self, threshold: float | None, n_jobs: int | None, n_partners: int = _PARTNERS_FOR_PATH
    ) -> None:
        """Make one pass for many penalties: down to the threshold, unless that lists too much."""
        max_pairs, workers = self.max_pairs_for_path, Workers(self.samples, n_jobs)
        if threshold is None or self.pairs_above(threshold, max_pairs, workers) is None:
            self.pairs_above(
                max(self.threshold_for(n_partners), threshold or 0), max_pairs, workers
            )

    def list_among(self, candidates: Candidates) -> None:
        """Take the place of a pass, with what one over more rows has left to decide."""
        threshold, first, second = candidates
        pairs = Pairs(first, second, products_at(self.samples.Z, first, second))
        self.listing = Listing(threshold, self._those_above(pairs, threshold))

    def largest_off_diagonal(self) -> float:
        """The largest |S| off the diagonal."""
        # The probes have seen a pair that is above this, unless all that they saw were zero.
        threshold = _BELOW_LARGEST * float(self._probed_sizes().max())
        if self.listing is not None and len(self.listing.pairs.values):
            threshold = self.listing.threshold
        pairs = self.pairs_above(threshold, np.inf, Workers(self.samples, 1))
        assert pairs is not None
        # A dense block computes the same covariance with other rounding, and must find no edge.
        return float(np.abs(self.covariances(pairs)).max(initial=0)) * (1 + self.n_samples * EPS)

    def most_correlated(self) -> Indices:
        """The listed pair with the largest correlation, or any pair if none is listed."""
        if self.listing is None or len(self.listing.pairs.values) == 0:
            return np.arange(2, dtype=np.intp)
        first, second, correlations = self.listing.pairs
        best = np.abs(correlations).argmax()
        return np.array([first[best], second[best]])

    def share_above(self, threshold: float) -> float:
        """An estimate of the share of all pairs with |S| > threshold."""
        return float(np.mean(self._probed_sizes() > threshold))

    def n_pairs_above(self, threshold: float) -> float:
        """The same estimate, as a count."""
        return self.share_above(threshold) * len(self) ** 2 / 2

    def threshold_for_path(self) -> float:
        """A threshold that is low enough for every penalty with a sparse inverse."""
        return self.threshold_for(_PARTNERS_FOR_PATH)

    def threshold_for(self, n_partners: int) -> float:
        """About the threshold above which a variable has this many covariances, on average."""
        sizes = self._probed_sizes().ravel()
        position = max(len(sizes) - 1 - _N_PROBES * n_partners, 0)
        return float(np.partition(sizes, position)[position])

    def _probed_sizes(self) -> Floats:
        scale = np.sqrt(self.diagonal())
        return self._probed_correlations * np.outer(scale[probes(len(self))], scale)

    @cached_property
    def _probed_correlations(self) -> Floats:
        """In size, and with zero for a variable with itself."""
        Z, chosen = self.samples.Z, probes(len(self))
        correlations = np.abs(Z[chosen] @ Z.T)
        correlations[np.arange(len(chosen)), chosen] = 0
        return correlations

    def _those_above(self, pairs: Pairs, threshold: float) -> Pairs:
        levels = self.samples.levels(threshold)
        return pairs.take(np.abs(pairs.values) > levels[pairs.first] * levels[pairs.second])

    def suits_bytes(self, threshold: float) -> bool:
        """Whether a pass for this threshold is faster in bytes than in float32."""
        if not bytes_are_fast() or self.n_samples > _MAX_SAMPLES_FOR_BYTES:
            return False
        chosen, levels = probes(len(self)), self.samples.levels(threshold)
        errors = self.samples.rounded.errors[: len(self)]
        bounds = self._probed_correlations + errors + errors[chosen, None]
        with np.errstate(over="ignore", invalid="ignore"):
            is_suspect = bounds > np.outer(levels[chosen], levels)
            is_listed = self._probed_correlations > np.outer(levels[chosen], levels)
        return bool(np.mean(is_suspect & ~is_listed) * _PAIRS_PER_SUSPECT < 1)


def block_of(samples: Samples, members: Indices) -> Floats:
    """The dense covariance of some variables, exactly symmetric."""
    rows = samples.Z[members] * np.sqrt(samples.variance[members])[:, None]
    S = rows @ rows.T
    np.fill_diagonal(S, samples.variance[members])
    return S


def probes(p: int) -> Indices:
    """A few variables, at the multiples of the golden ratio, which no period of a table matches."""
    positions = (np.arange(1, _N_PROBES + 1) * (5**0.5 - 1) / 2) % 1
    return np.unique((p * positions).astype(np.intp))
