"""Sequential tree-reweighted message passing (TRW-S).

See Kolmogorov (2006), "Convergent tree-reweighted message passing for energy minimization". The
trees are the chains that ascend in the order of the nodes: on a grid, its rows and columns.
"""

from collections import deque

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Indices, Ints
from sklearn_graphopt.mrf._problem import Result
from sklearn_graphopt.mrf._solvers._dual._trws_kernel import pass_messages
from sklearn_graphopt.mrf._solvers._field._incumbent import Incumbent
from sklearn_graphopt.mrf._solvers._field._shifted import ShiftedProblem

# The method has stalled once this many iterations close less than this share of the gap. More
# patience trades time for a slightly better bound.
_STALL_WINDOW = 25
_STALL_SHARE = 0.02
# Messages are clipped at this many times the scale. That is far more than a good labelling pays,
# yet costs only two digits of the sums that they enter.
_CEILING_PER_SCALE = 100
# The scale falls as better labellings are found. Once the ceiling is this many times the scale,
# the messages may have rounded away the costs at stake, and the method starts again.
_MAX_CEILING_PER_SCALE = 1000
# Polishing takes several sweeps, so it is done only once in this many iterations, and at the last.
_POLISH_PERIOD = 10


def _iterate(problem: ShiftedProblem, messages: Floats, ceiling: float, labels: Ints) -> float:
    """Pass the messages backward and then forward, fill in `labels`, and return the bound."""
    pass_messages(problem.field, messages, forward=False, ceiling=ceiling)
    return pass_messages(problem.field, messages, forward=True, ceiling=ceiling, labels=labels)


def solve_by_trws(
    problem: ShiftedProblem, *, tol: float, max_iter: int, start: Indices | None = None
) -> Result:
    """Raise the bound by TRW-S, until the gap is within `tol` or no longer shrinks.

    Each node s in turn adds its incoming messages to its costs, to give its belief. With n_s chains
    through it, it then sends to each neighbour t that is still ahead::

        message_st(b) = min over a of belief_s(a) / n_s - message_ts(a) + cost_st(a, b)

    The result is at least as good as the labelling `start`.
    """
    best = Incumbent.from_labels(problem, start)
    labels = best.labels.copy()
    messages = np.zeros((len(problem.ends), problem.unary.shape[1]))
    ceiling = _CEILING_PER_SCALE * best.scale
    recent_gaps: deque[float] = deque(maxlen=_STALL_WINDOW + 1)
    for n_iter in range(1, max_iter + 1):
        bound = _iterate(problem, messages, ceiling, labels)
        best.offer(labels, polish=n_iter % _POLISH_PERIOD == 1 or n_iter == max_iter)
        must_restart = ceiling > _MAX_CEILING_PER_SCALE * best.scale
        if must_restart:
            best.discard_bound()
        else:
            best.raise_bound(bound)

        # Measured from the scale, the gap is finite even if the energy is not.
        recent_gaps.append(problem.floor + best.scale - best.bound)
        is_stopped = best.report_iteration()
        if best.is_within(tol) or _has_stalled(recent_gaps):
            return best.result("trws", n_iter, converged=True)
        if is_stopped:
            return best.result("trws", n_iter, converged=False)

        if must_restart:
            ceiling = _CEILING_PER_SCALE * best.scale
            messages[:] = 0
            recent_gaps.clear()
    return best.result("trws", max_iter, converged=False)


def _has_stalled(recent_gaps: deque[float]) -> bool:
    if len(recent_gaps) <= _STALL_WINDOW:
        return False
    oldest, newest = recent_gaps[0], recent_gaps[-1]
    return oldest - newest <= _STALL_SHARE * abs(oldest)
