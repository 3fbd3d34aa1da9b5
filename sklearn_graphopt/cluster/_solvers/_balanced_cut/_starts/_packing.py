"""Share whole groups of nodes evenly among clusters, whatever the edges."""

import heapq

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Indices, Ints
from sklearn_graphopt.cluster._problem._graph import sum_by_group


def pack_groups(sizes: Floats, group: Indices | Ints, n_bins: int) -> Indices:
    """Put each group in the emptiest bin, the largest group first. Return the bin of each node.

    `sizes` and `group` have an entry for each node. Groups of equal size go in order of number.
    """
    group_sizes = sum_by_group(group, sizes)
    bin_of_group = np.empty(len(group_sizes), dtype=np.intp)
    # A heap of (load, bin), so the first entry is always the emptiest bin.
    heap = [(0.0, number) for number in range(n_bins)]
    for next_group in np.argsort(-group_sizes, kind="stable").tolist():
        load, emptiest = heap[0]
        bin_of_group[next_group] = emptiest
        heapq.heapreplace(heap, (load + group_sizes[next_group], emptiest))
    return bin_of_group[group]
