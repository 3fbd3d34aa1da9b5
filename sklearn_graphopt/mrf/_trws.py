"""TRW-S: Kolmogorov, "Convergent tree-reweighted message passing for energy minimization".

The trees are the chains that ascend in the order of the nodes: on a grid, its rows and columns.
"""

from collections import deque

import numpy as np

from sklearn_graphopt.mrf._search import Search
from sklearn_graphopt.mrf._trws_kernel import pass_messages

# The method has stalled once this many iterations close less than this share of the gap.
_WINDOW, _PROGRESS = 25, 0.02
_HEADROOM = 100  # messages are cut at this many times the scale


def ascend_by_trws(search: Search, tol: float, max_iter: int) -> tuple[int, bool]:
    """Return the number of iterations, and whether they were enough to finish or to stall."""
    messages = np.zeros((len(search.ends), search.unary.shape[1]))
    labels, ceiling = search.labels.copy(), np.inf
    gaps: deque[float] = deque(maxlen=_WINDOW + 1)
    for n_iter in range(1, max_iter + 1):
        if ceiling > 10 * _HEADROOM * search.scale:
            # Messages that dwarf the costs at stake have rounded them away: start again.
            ceiling, search.bound = _HEADROOM * search.scale, search.floor
            messages[:] = 0
            gaps.clear()
        pass_messages(search.field, messages, False, ceiling)
        bound = pass_messages(search.field, messages, True, ceiling, labels)
        search.offer(labels, polish=n_iter % 10 == 1 or n_iter == max_iter)
        if ceiling > 10 * _HEADROOM * search.scale:
            search.bound = search.floor
        else:
            search.raise_bound(bound)
        gaps.append(search.floor + search.scale - search.bound)
        stalled = len(gaps) > _WINDOW and gaps[0] - gaps[-1] <= _PROGRESS * abs(gaps[0])
        stopped = search.report()
        if search.is_within(tol) or stalled:
            return n_iter, True
        if stopped:
            return n_iter, False
    return max_iter, False
