"""Decide which of a solver's points to certify, and when to stop.

A certificate needs a sort and a vertex, which is about the work of an iteration. So checks grow
rarer as the iterations go on. The numbers here trade the time spent on checks against the
iterations that are spent after the gap has closed.
"""

from collections.abc import Iterable

import numpy as np

from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.submodular._problem._certificates import Certificate, certify_minimum
from sklearn_graphopt.submodular._problem._problem import Problem, Result

# The interval between checks starts at one iteration, and grows by one with each six that pass.
_ITERATIONS_PER_LONGER_INTERVAL = 6
_MAX_INTERVAL = 20
# A check that `_may_prove_minimum` turns down is made all the same now and then, in case that test
# is wrong. The first of these forced checks is at this iteration.
_FIRST_FORCED_CHECK = 40
# A later one is due when the iterations have doubled since the last check, or grown by this many.
_MAX_FORCED_INTERVAL = 200
# The relative rounding error that `_may_prove_minimum` allows in a slack.
_SCREEN_ROUNDING = 1e-13


def follow_until_certified(
    points: Iterable[Floats], problem: Problem, *, tol: float, max_iter: int
) -> Result:
    """Take a solver's centred points, one per iteration, until one is within tol.

    If they end first, or `max_iter` or a callback stops them, return the best that was checked.
    There must be at least one point, and the solver must not write to one that it has yielded.
    """
    can_screen = problem.goal is certify_minimum and not problem.polytope.terms.boxes
    next_check = 1
    next_forced_check = min(_FIRST_FORCED_CHECK, max_iter)
    best = None
    for n_iter, s in enumerate(points, start=1):
        if n_iter < next_check:
            continue
        interval = min(1 + n_iter // _ITERATIONS_PER_LONGER_INTERVAL, _MAX_INTERVAL)
        next_check = min(n_iter + interval, max_iter)
        if can_screen and n_iter < next_forced_check and not _may_prove_minimum(problem, s, tol):
            continue
        next_forced_check = min(n_iter + min(n_iter, _MAX_FORCED_INTERVAL), max_iter)

        latest = problem.certify(s)
        wants_stop = report("check", iterations=n_iter, dual_gap=latest.gap)
        if latest.is_within(tol):
            best = latest
            break
        best = _better(best, latest)
        if n_iter == max_iter or wants_stop:
            break
    else:
        # The solver can go no further, and its last point may have fallen between two checks.
        best = _better(best, problem.certify(s))
    return Result(certificate=best, gap=best.gap, n_iter=n_iter)


def _may_prove_minimum(problem: Problem, s: Floats, tol: float) -> bool:
    """Guess at `certify_minimum` without a sort: whether the set where y < 0 is tight."""
    slack = problem.polytope.slack(problem.offset + s < 0, s)
    return bool(slack <= (tol + _SCREEN_ROUNDING) * np.abs(s).sum())


def _better(best: Certificate | None, latest: Certificate) -> Certificate:
    if best is None or latest.gap < best.gap:
        return latest
    return best
