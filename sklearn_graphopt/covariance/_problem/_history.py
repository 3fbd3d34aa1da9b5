"""From the objectives that solvers record at their iterations to the entries of `costs_`.

A history has an entry for each iteration: the objective of its iterate, or NaN if that was not
evaluated. On a large problem an evaluation can cost more than the iteration.
"""

from collections.abc import Sequence
from math import isnan, nan

# An objective that is below the final one by less than this share of it differs only by rounding.
_ROUNDING = 1e-13


def excesses(history: Sequence[float], final: float) -> list[float]:
    """For each iteration but the last, how far the lowest objective so far was above the final one.

    It is NaN where the iterate was not evaluated, and negative after one that was lower than the
    answer, which is chosen for its gap.
    """
    found = []
    lowest = float("inf")
    for objective in history[:-1]:
        if isnan(objective):
            found.append(nan)
            continue
        lowest = min(lowest, objective)
        is_rounding = 0 < final - lowest < _ROUNDING * abs(final)
        found.append(0.0 if is_rounding else lowest - final)
    return found


def costs_of(
    parts: Sequence[list[float]], objective: float, gap: float, n_iter: int
) -> list[tuple[float, float]]:
    """The objective and its gap at each iteration, given the `excesses` of independent parts.

    The last entry is the final `objective` and `gap`, and is there even if `n_iter` is 0. Each
    other gap is the distance to the same lower bound. A part that has finished adds no excess.
    """
    totals = [0.0] * max(n_iter, 1)
    for part in parts:
        for iteration, excess in enumerate(part):
            totals[iteration] += excess
    return [(objective + total, abs(gap + total)) for total in totals]
