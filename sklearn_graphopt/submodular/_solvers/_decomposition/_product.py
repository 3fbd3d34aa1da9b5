"""What the methods of decomposition share: the product of the parts' polytopes, and the driver."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.submodular._problem._problem import Problem, Result
from sklearn_graphopt.submodular._solvers._decomposition._vectors_kernel import (
    add_at,
    gather_difference,
)
from sklearn_graphopt.submodular._solvers._projections._parts import Part, split_into_parts
from sklearn_graphopt.submodular._solvers._stopping import follow_until_certified

# A method takes two or more parts and the modular term. After each round of projections it yields
# the sum of the parts' points, which approaches the sum with the least |modular + sum|.
Method = Callable[[list[Part], Floats], Iterator[Floats]]


class ProductPoint:
    """A point of each part's polytope, with an entry for each of the part's elements.

    The points are updated in place: on a large image, new arrays cost as much as projections.
    """

    def __init__(self, parts: list[Part], n: int) -> None:
        self._parts = parts
        self._n = n
        self.points = [np.zeros(len(part.elements)) for part in parts]

    def project(self, starts: list[Floats], shift: Floats) -> Floats:
        """Move each point to the projection of its start less the shift, and return their sum.

        The shift and the sum have an entry for each of the n elements.
        """
        total = np.zeros(self._n)
        for part, start, point in zip(self._parts, starts, self.points, strict=True):
            gather_difference(start, shift, part.elements, point)
            part.project(point)
            add_at(total, part.elements, point)
        return total

    def step(self, shift: Floats) -> Floats:
        """`project`, from the present points."""
        return self.project(self.points, shift)

    def best_response(self, others: Floats) -> Floats:
        """`project`, from zero. For a single part, this minimises |others + point| exactly."""
        for point in self.points:
            point[:] = 0
        return self.step(others)


def run_on_parts(method: Method, problem: Problem, *, tol: float, max_iter: int) -> Result:
    """Split the function into parts, and follow the method. An iteration is a round."""
    polytope = problem.polytope
    parts = split_into_parts(polytope)
    # The parts' points are not centred, so the centre comes out of the offset. So does the mean,
    # which does not move the optimum because all points of the polytope have the same sum.
    modular = problem.offset - problem.offset.mean() - polytope.centre
    totals: Iterable[Floats]
    if len(parts) < 2:
        totals = [ProductPoint(parts, polytope.n).best_response(modular)]
    else:
        totals = method(parts, modular)
    points = (total - polytope.centre for total in totals)
    return follow_until_certified(points, problem, tol=tol, max_iter=max_iter)
