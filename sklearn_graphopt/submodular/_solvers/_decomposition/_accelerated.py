"""Alternating projections with momentum, which is dropped whenever it points uphill.

See Chambolle and Pock (2015), "A remark on accelerated block coordinate descent for computing the
proximity operators of a sum of convex functions". The first part is taken out of the product, and
fitted exactly to the sum of the rest. With r other parts, P_j the projection on the polytope of
part j, and z_j its extrapolated point, each round does::

    s_0 = P_0(-modular - sum(z_j))
    y = modular + sum(z_j) + s_0
    s_j = P_j(z_j - y / r), for each of the other parts
    z_j = s_j + momentum (s_j - the previous s_j)
"""

from collections.abc import Iterator

import numpy as np

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.submodular._problem._problem import Problem, Result
from sklearn_graphopt.submodular._solvers._decomposition._product import ProductPoint, run_on_parts
from sklearn_graphopt.submodular._solvers._decomposition._vectors_kernel import (
    extrapolate,
    slope_of_last_step,
)
from sklearn_graphopt.submodular._solvers._projections._parts import Part


def _rounds(parts: list[Part], modular: Floats) -> Iterator[Floats]:
    n = len(modular)
    n_others = len(parts) - 1
    first = ProductPoint(parts[:1], n)
    others = ProductPoint(parts[1:], n)
    extrapolated = [point.copy() for point in others.points]
    previous = [point.copy() for point in others.points]
    total = np.zeros(n)  # The sum of the other parts' points.
    y = modular.copy()  # At the start of a round, this is modular + sum(z_j).
    rounds_since_restart = 0
    while True:
        first_point = first.best_response(y)
        y += first_point
        y /= n_others
        # The new points go into the arrays of those from two rounds ago.
        previous, others.points = others.points, previous
        previous_total = total
        total = others.project(extrapolated, shift=y)
        yield np.add(total, first_point, out=first_point)

        if _went_uphill(extrapolated, others.points, previous):
            rounds_since_restart = 0
        else:
            rounds_since_restart += 1
        momentum = _momentum(rounds_since_restart)
        for z, point, previous_point in zip(extrapolated, others.points, previous, strict=True):
            extrapolate(point, previous_point, momentum, out=z)
        extrapolate(total, previous_total, momentum, out=y)
        y += modular


def _momentum(rounds_since_restart: int) -> float:
    """Nesterov's usual sequence: 0, 1/4, 2/5, 3/6 and so on."""
    return rounds_since_restart / (rounds_since_restart + 3)


def _went_uphill(extrapolated: list[Floats], current: list[Floats], previous: list[Floats]) -> bool:
    """The gradient test for a restart, on the points of all the other parts.

    See O'Donoghue and Candes (2015), "Adaptive restart for accelerated gradient schemes".
    """
    return sum(map(slope_of_last_step, extrapolated, current, previous)) > 0


def solve_by_accelerated_projections(problem: Problem, *, tol: float, max_iter: int) -> Result:
    return run_on_parts(_rounds, problem, tol=tol, max_iter=max_iter)
