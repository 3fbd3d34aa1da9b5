"""The pairs with the highest scores, in one pass over the tiles. Their values keep their signs."""

from collections.abc import Callable

import numpy as np

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Mask
from sklearn_graphopt.covariance._moments._tiles import Pairs, pairs_where, reported_tiles
from sklearn_graphopt.covariance._pairwise._solvers._scores import Scores

# Roughly, at the peak: an edge is listed, copied when the lists are joined, and stored both ways.
_BYTES_PER_EDGE = 100.0


def pairs_above(
    scores: Scores, threshold: float, confirm: Callable[[Pairs, slice, slice], Mask] | None = None
) -> Pairs:
    """The pairs that score more than the threshold, and that `confirm` accepts in their tile."""
    found = []
    n_found = 0
    for rows, columns in reported_tiles(scores.n_features, scores.tile_side):
        tile = scores.tile(rows, columns)
        pairs = pairs_where(scores.of(tile) > threshold, tile, rows, columns)
        found.append(pairs if confirm is None else pairs.take(confirm(pairs, rows, columns)))
        n_found += len(found[-1].values)
        require_memory(
            _BYTES_PER_EDGE * n_found,
            f"A graph of {n_found:,} edges or more",
            "Increase threshold.",
        )
    return Pairs.join(found)


def highest_pairs(scores: Scores, count: int) -> Pairs:
    """The `count` highest pairs, or all if there are fewer, from the highest down.

    Among equal scores, the pairs come in the order of their variables.
    """
    p = scores.n_features
    require_memory(
        _BYTES_PER_EDGE * min(count, p * p / 2), f"A graph of {count:,} edges", "Lower n_edges."
    )
    found: list[Pairs] = []
    cutoff = -np.inf  # no pair that scores less can be among the highest
    for rows, columns in reported_tiles(p, scores.tile_side):
        tile = scores.tile(rows, columns)
        found.append(pairs_where(scores.of(tile) >= cutoff, tile, rows, columns))
        # Pruning sorts, so it waits until it can discard at least as many pairs as it keeps.
        is_last_tile = rows.stop == p
        if is_last_tile or sum(len(part.values) for part in found) > 2 * count:
            best = Pairs.join(found)
            if len(best.values) > count:
                cutoff = np.partition(scores.of(best.values), -count)[-count]
                best = best.take(scores.of(best.values) >= cutoff)
            order = np.lexsort((best.second, best.first, -scores.of(best.values)))
            found = [best.take(order[:count])]
    return found[0]
