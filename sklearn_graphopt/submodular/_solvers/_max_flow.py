"""The minimum-norm point of a graph cut plus a modular term, by parametric max flow.

The s that minimises |offset + s| is the projection of -offset on the base polytope. For a graph
cut, total variation denoising gives that projection exactly, so there is nothing to iterate.
"""

import numpy as np

from sklearn_graphopt._utils._progress import report
from sklearn_graphopt.submodular._problem._problem import Problem, Result
from sklearn_graphopt.submodular._solvers._projections._cut import CutProjection


def solve_by_max_flow(problem: Problem) -> Result:
    """The function must have no groups and no black boxes, so the polytope's centre is zero."""
    terms = problem.polytope.terms
    if terms.n_edges > 0:
        s = -problem.offset
        project_in_place = CutProjection(terms.n, terms.ends, terms.weights)
        project_in_place(s)
        del project_in_place  # Free its network before the certificate makes its own arrays.
    else:
        s = np.zeros(terms.n)
    certificate = problem.certify(s)
    report("check", iterations=1, dual_gap=certificate.gap)
    return Result(certificate=certificate, gap=certificate.gap, n_iter=1)
