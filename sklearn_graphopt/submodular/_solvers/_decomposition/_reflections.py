"""Douglas-Rachford: average a point with its reflection in one set and then in the other.

See Jegelka, Bach and Sra (2013), "Reflection methods for user-friendly submodular optimization".
Here the first part is taken out of the product, and fitted exactly to the sum of the rest. With r
other parts, and P_j the projection on the polytope of part j, each round does::

    s_j = P_j(z_j), for each of the other parts
    reflected = modular + sum(2 s_j - z_j)
    s_0 = P_0(-reflected)
    z_j = s_j - (reflected + s_0) / r

So z_j is always the part's last projection less one shared shift, and only those are kept.
"""

from collections.abc import Iterator

import numpy as np

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.submodular._problem._problem import Problem, Result
from sklearn_graphopt.submodular._solvers._decomposition._product import ProductPoint, run_on_parts
from sklearn_graphopt.submodular._solvers._projections._parts import Part


def _rounds(parts: list[Part], modular: Floats) -> Iterator[Floats]:
    n = len(modular)
    n_others = len(parts) - 1
    first = ProductPoint(parts[:1], n)
    others = ProductPoint(parts[1:], n)
    total = np.zeros(n)  # The sum of the other parts' points.
    shift = np.zeros(n)
    while True:
        previous_total = total
        total = others.step(shift)
        # The z_j sum to previous_total - n_others * shift.
        reflected = modular + 2 * total - previous_total + n_others * shift
        first_point = first.best_response(reflected)
        yield total + first_point
        shift = (reflected + first_point) / n_others


def solve_by_reflections(problem: Problem, *, tol: float, max_iter: int) -> Result:
    return run_on_parts(_rounds, problem, tol=tol, max_iter=max_iter)
