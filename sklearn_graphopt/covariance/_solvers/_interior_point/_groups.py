"""The dual of the graphical lasso with group penalties, as a determinant maximisation.

Each l1 ball becomes linear with a further unknown v for each of its pairs:

    maximise log det(S + U)  subject to  -v <= U / radius <= v,  and in each cell  sum v <= 1.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, hstack, vstack

from sklearn_graphopt._utils._typing import Floats, Mask
from sklearn_graphopt.covariance._problem._groups import Balls
from sklearn_graphopt.covariance._solvers._interior_point._maxdet import (
    PathPoint,
    Program,
    follow_central_path,
    strictly_inside,
)
from sklearn_graphopt.covariance._solvers._supervisor import Iterate


def group_iterates(S: Floats, balls: Balls, W: Floats) -> Iterator[Iterate]:
    """Follow the central path from near W, which is feasible and positive definite."""
    program = _program(S, balls)
    i, k = program.i, program.k
    n_penalised = balls.i.size
    u = strictly_inside(program, (W - S)[i, k])
    # What is left of each ball is shared equally among its pairs and its own slack.
    used = np.abs(u[:n_penalised]) / balls.radius
    spare = (1 - balls.sums(used)) / (1 + balls.cell_sizes())
    v = used + spare[balls.cell]
    for point in follow_central_path(program, np.append(u, v)):
        is_zero = np.ones(i.size, dtype=bool)  # as a forbidden pair always is
        is_zero[:n_penalised] = _is_inside_ball(point, balls)[balls.cell]
        yield point.as_iterate(i[is_zero], k[is_zero])


def _program(S: Floats, balls: Balls) -> Program:
    """The unknowns are U at the penalised pairs, U at the forbidden pairs, and v."""
    forbidden_i, forbidden_k = np.nonzero(np.triu(np.isinf(balls.A)))
    i, k = np.append(balls.i, forbidden_i), np.append(balls.k, forbidden_k)
    m = balls.i.size
    relative = diags_array(1 / balls.radius, shape=(m, i.size), format="csr")
    upper_bounds = hstack([relative, -eye_array(m)])
    lower_bounds = hstack([-relative, -eye_array(m)])
    cell_sums = csr_array((np.ones(m), (balls.cell, i.size + np.arange(m, dtype=np.intp))))
    G = csr_array(vstack([upper_bounds, lower_bounds, cell_sums]))
    h = np.append(np.zeros(2 * m), np.ones(balls.n_cells))
    return Program(S, i, k, np.zeros(i.size + m), G, h)


def _is_inside_ball(point: PathPoint, balls: Balls) -> Mask:
    """Which cells have a barrier that is less curved than log det is in their average pair."""
    diagonal = point.P.diagonal()
    curvature = balls.sums(diagonal[balls.i] * diagonal[balls.k] * balls.radius**2)
    return point.barrier_curvature[2 * balls.i.size :] < curvature / balls.cell_sizes()
