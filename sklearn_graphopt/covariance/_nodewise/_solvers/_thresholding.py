"""Threshold a correlation matrix, at a level that is chosen on held-out samples.

The samples are split several times into a training part and a small held-out part. The best
threshold makes the thresholded training correlations nearest to the held-out ones, in Frobenius
norm. Keeping an entry in place of a zero lowers the squared distance by

    held_out^2 - (held_out - training)^2 = training (2 held_out - training)

so one pass over the pairs, a tile at a time, scores every threshold.

Where there are no independent samples to split, that gain is replaced by its mean over all splits,
which for Gaussian errors depends only on the correlation and the number of samples.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.covariance._moments._tiles import Pairs, pairs_where, upper_tiles
from sklearn_graphopt.covariance._nodewise._problem import Samples, Thresholds

# Five splits that each hold out a tenth of the samples, as the method was published.
_N_SPLITS = 5
_HELD_OUT_DIVISOR = 10
# Under very unequal weights a split may hold out more than this, and is then not used.
_MAX_HELD_OUT_SHARE = 0.6
# No split moves a correlation by more than this many of its standard deviations.
_FURTHEST_MOVE = 5
# Smaller than the usual tile, because each is passed over again for every split.
_TILE_SIDE = 512


class _HeldOut(NamedTuple):
    """The held-out columns of T, and their share of the weight."""

    part: NDArray[np.float32]
    share: float


def threshold_correlations(
    T: Floats, thresholds: Thresholds, random: np.random.RandomState
) -> tuple[Pairs, float]:
    """Choose one of the thresholds for the correlations T T' of unit rows, which are overwritten.

    Return the correlations whose absolute value is above it, and that threshold.
    """
    levels, weight, samples = thresholds.levels, thresholds.weight, thresholds.samples
    T /= weight[:, None]
    # The splits are drawn even if there is no choice to make, so that what is drawn next from
    # `random` does not depend on the thresholds.
    splits = _draw_splits(T, samples, random) if isinstance(samples, Samples) else []

    candidates = []
    gains = np.zeros(len(levels))
    for rows, columns in upper_tiles(len(T), _TILE_SIDE):
        tile = T[rows] @ T[columns].T
        candidates.append(pairs_where(np.abs(tile) > levels[0], tile, rows, columns))
        if len(levels) == 1:
            continue
        if isinstance(samples, Samples):
            gains += _gains_on_splits(tile, rows, columns, levels, splits)
        else:
            gains += _mean_gains(tile, rows, columns, levels, samples)

    # Search from the top, so that a tie goes to the sparser graph.
    best = levels[::-1][gains[::-1].argmax()]
    found = Pairs.join(candidates)
    i, k, values = found.take(np.abs(found.values) > best)
    return Pairs(i, k, values * weight[i] * weight[k]), best


def _draw_splits(T: Floats, samples: Samples, random: np.random.RandomState) -> list[_HeldOut]:
    """Each holds out a tenth of the distinct rows, with all their repeats."""
    n_distinct = int(samples.numbers.max()) + 1
    splits = []
    for _ in range(_N_SPLITS):
        is_drawn = np.zeros(n_distinct, dtype=bool)
        is_drawn[random.permutation(n_distinct)[: max(n_distinct // _HELD_OUT_DIVISOR, 1)]] = True
        held_out = np.flatnonzero(is_drawn[samples.numbers])
        share = float(samples.shares[held_out].sum())
        if 0 < share <= _MAX_HELD_OUT_SHARE:
            # Single precision is faster, and is enough to choose a threshold.
            splits.append(_HeldOut(T[:, held_out].astype(np.float32), share))
    return splits


def _gains_on_splits(
    tile: Floats, rows: slice, columns: slice, levels: Floats, splits: list[_HeldOut]
) -> Floats:
    """For each level, the gain from keeping the tile's training correlations above it."""
    # Bin b collects the gains of the entries that exceed exactly b of the levels.
    binned_gains = np.zeros(len(levels) + 1)
    single_tile = tile.astype(np.float32)
    for split in splits:
        training, held_out = _split_tile(tile, single_tile, rows, columns, split, levels[0])
        bins = levels.searchsorted(np.abs(training))
        entry_gains = training * (2 * held_out - training)
        binned_gains += np.bincount(bins, weights=entry_gains, minlength=len(binned_gains))
    # Level t keeps the entries of every bin after t.
    from_each_bin_on = np.cumsum(binned_gains[::-1])[::-1]
    return from_each_bin_on[1:]


def _mean_gains(
    tile: Floats, rows: slice, columns: slice, levels: Floats, n_samples: float
) -> Floats:
    """The mean of `_gains_on_splits` over all splits of this many Gaussian samples.

    With m training samples to each held-out one, a split turns the correlation t into t + a e and
    t - m a e, where e is standard normal and a^2 = 1 / (m n). The gain, which is
    t^2 - 2 m t a e - (2 m + 1) a^2 e^2, is integrated over the e that put t + a e above the level.
    """
    m = _HELD_OUT_DIVISOR - 1
    a = (m * n_samples) ** -0.5
    sizes = np.abs(tile)
    t = pairs_where(sizes > levels[0] - _FURTHEST_MOVE * a, sizes, rows, columns).values
    least_e = (levels[:, None] - t) / a
    chance = ndtr(-least_e)
    density = np.exp(-(least_e**2) / 2) / np.sqrt(2 * np.pi)
    mean_square = chance + least_e * density
    return (t**2 * chance - 2 * m * t * a * density - (2 * m + 1) * a**2 * mean_square).sum(axis=1)


def _split_tile(
    tile: Floats,
    single_tile: NDArray[np.float32],
    rows: slice,
    columns: slice,
    split: _HeldOut,
    lowest: float,
) -> tuple[Floats, Floats]:
    """The tile's training correlations above `lowest`, and the held-out ones of the same pairs.

    The tile is a sum over all the samples, so the training sum is what the few held-out ones leave.
    Dividing each sum by its share of the samples puts it on the scale of correlations.
    """
    training_share = 1 - split.share
    training_tile = single_tile - split.part[rows] @ split.part[columns].T
    is_large = np.abs(training_tile) > lowest * training_share
    i, k, training_sums = pairs_where(is_large, training_tile, rows, columns)
    held_out_sums = tile[i - rows.start, k - columns.start] - training_sums
    return training_sums / training_share, held_out_sums / split.share
