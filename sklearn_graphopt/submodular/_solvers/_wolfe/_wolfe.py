"""The Fujishige-Wolfe algorithm. See Wolfe (1976), "Finding the nearest point in a polytope".

The point s is a convex combination of a few vertices, called the corral. Each major cycle does::

    q = the vertex with the least q @ (offset + s), by the greedy algorithm
    add q to the corral
    s = the point of the corral's convex hull with the least |offset + s|, by minor cycles
    drop the vertices that s does not use

The last three lines are in `_corral_kernel`. As the answer takes shape, `_blocks` parts the
elements into blocks, which each have a small corral of their own.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.submodular._problem._polytope import BasePolytope
from sklearn_graphopt.submodular._problem._problem import Problem, Result
from sklearn_graphopt.submodular._solvers._stopping import follow_until_certified
from sklearn_graphopt.submodular._solvers._wolfe._blocks import (
    CYCLES_PER_REGROUPING,
    Block,
    Partition,
)


def _major_cycle(
    polytope: BasePolytope,
    active: list[tuple[Block, int]],
    order: Indices,
    wanted: NDArray[np.uint8],
    s: Floats,
) -> Floats:
    """Take a major cycle in each active block, and return the one vertex that serves them all.

    `active` pairs each block with its start in `order`, and `wanted` marks their elements. Both
    `order` and s are updated in place.
    """
    for block, start in active:
        block.write_order(order, start)
    vertex = polytope.vertex(order, wanted)
    for block, _ in active:
        block.major_cycle(vertex, s)
    return vertex


def _points(polytope: BasePolytope, offset: Floats) -> Iterator[Floats]:
    """Yield s after each major cycle, until it is optimal or rounding prevents progress."""
    partition = Partition(polytope, offset)
    order = np.arange(polytope.n, dtype=np.intp)
    s = np.zeros(polytope.n)
    while True:
        active = partition.unfinished_blocks()
        if not active:
            return
        wanted = np.zeros(polytope.n, dtype=np.uint8)
        for block, _ in active:
            wanted[block.elements] = True

        for _ in range(CYCLES_PER_REGROUPING):
            s = s.copy()  # A certificate may still hold the last point.
            vertex = _major_cycle(polytope, active, order, wanted, s)
            yield s
            active = [(block, start) for block, start in active if not block.finished]
            if not active:
                break
        partition.regroup(order, vertex, s)


def solve_by_wolfe(problem: Problem, *, tol: float, max_iter: int) -> Result:
    """An iteration is a major cycle."""
    points = _points(problem.polytope, problem.offset)
    return follow_until_certified(points, problem, tol=tol, max_iter=max_iter)


def default_max_cycles(n: int) -> int:
    """The limit on major cycles for n elements, unless the user sets one.

    The algorithm ends by itself, so this is only a guard, and is meant to be generous.
    """
    return 1000 + 200 * n
