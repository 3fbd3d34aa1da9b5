"""Alternating projections, between the subspace and the product of the parts' polytopes.

With r parts, and P_j the projection on the polytope of part j, each round does::

    y = modular + sum(s_j)
    s_j = P_j(s_j - y / r), for every part

Taking an equal share of y from each part is the projection on the subspace.
"""

from collections.abc import Iterator

import numpy as np

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.submodular._problem._problem import Problem, Result
from sklearn_graphopt.submodular._solvers._decomposition._product import ProductPoint, run_on_parts
from sklearn_graphopt.submodular._solvers._projections._parts import Part


def _rounds(parts: list[Part], modular: Floats) -> Iterator[Floats]:
    product = ProductPoint(parts, len(modular))
    total = np.zeros(len(modular))
    while True:
        total = product.step((modular + total) / len(parts))
        yield total


def solve_by_alternating_projections(problem: Problem, *, tol: float, max_iter: int) -> Result:
    return run_on_parts(_rounds, problem, tol=tol, max_iter=max_iter)
