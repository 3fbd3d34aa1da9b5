"""Threshold a correlation matrix, at a level that is chosen on held-out samples.

The samples are split several times into a training part and a small held-out part. The best
threshold makes the thresholded training correlations nearest to the held-out ones, in Frobenius
norm. Keeping an entry in place of a zero lowers the squared distance by

    held_out^2 - (held_out - training)^2 = training (2 held_out - training)

so one pass over the pairs, a tile at a time, scores every threshold.
"""

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.covariance._moments._tiles import Pairs, pairs_where, upper_tiles

# Five splits that each hold out a tenth of the samples, as the method was published.
_N_SPLITS = 5
_HELD_OUT_DIVISOR = 10
# Smaller than the usual tile, because each is passed over again for every split.
_TILE_SIDE = 512


def threshold_correlations(
    T: Floats, thresholds: Floats, random: np.random.RandomState
) -> tuple[Pairs, float]:
    """Choose one of the increasing `thresholds` for the correlations T T' of unit rows.

    Return the correlations whose absolute value is above it, and that threshold.
    """
    n = T.shape[1]
    # The splits are drawn even if there is no choice to make, so that what is drawn next from
    # `random` does not depend on the thresholds.
    splits = [random.permutation(n)[: max(n // _HELD_OUT_DIVISOR, 1)] for _ in range(_N_SPLITS)]
    candidates, gains = _scan_pairs(T, thresholds, splits if len(thresholds) > 1 else [])
    # Search from the top, so that a tie goes to the sparser graph.
    best = thresholds[::-1][gains[::-1].argmax()]
    return candidates.take(np.abs(candidates.values) > best), best


def _scan_pairs(T: Floats, thresholds: Floats, splits: list[Indices]) -> tuple[Pairs, Floats]:
    """The correlations above the lowest threshold, and the gain of each threshold.

    Each split lists its held-out samples. The gain is the fall in squared distance, over all
    splits, from keeping the training correlations above the threshold in place of none.
    """
    n = T.shape[1]
    lowest = thresholds[0]
    # Single precision is faster, and is enough to choose a threshold.
    held_out_parts = [T[:, samples].astype(np.float32) for samples in splits]
    candidates = []
    # Bin b collects the gains of the entries that exceed exactly b of the thresholds.
    binned_gains = np.zeros(len(thresholds) + 1)
    for rows, columns in upper_tiles(len(T), _TILE_SIDE):
        tile = T[rows] @ T[columns].T
        candidates.append(pairs_where(np.abs(tile) > lowest, tile, rows, columns))
        single_tile = tile.astype(np.float32)
        for part in held_out_parts:
            training, held_out = _split_tile(tile, single_tile, rows, columns, part, n, lowest)
            bins = thresholds.searchsorted(np.abs(training))
            entry_gains = training * (2 * held_out - training)
            binned_gains += np.bincount(bins, weights=entry_gains, minlength=len(binned_gains))
    # Threshold t keeps the entries of every bin after t.
    from_each_bin_on = np.cumsum(binned_gains[::-1])[::-1]
    return Pairs.join(candidates), from_each_bin_on[1:]


def _split_tile(
    tile: Floats,
    single_tile: NDArray[np.float32],
    rows: slice,
    columns: slice,
    held_out_part: NDArray[np.float32],
    n: int,
    lowest: float,
) -> tuple[Floats, Floats]:
    """The tile's training correlations above `lowest`, and the held-out ones of the same pairs.

    The tile is a sum over all n samples, so the training sum is what the few held-out ones leave.
    Dividing each sum by its share of the samples puts it on the scale of correlations.
    """
    held_out_share = held_out_part.shape[1] / n
    training_share = 1 - held_out_share
    training_tile = single_tile - held_out_part[rows] @ held_out_part[columns].T
    is_large = np.abs(training_tile) > lowest * training_share
    i, k, training_sums = pairs_where(is_large, training_tile, rows, columns)
    held_out_sums = tile[i - rows.start, k - columns.start] - training_sums
    return training_sums / training_share, held_out_sums / held_out_share
