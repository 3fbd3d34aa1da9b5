"""A graphical lasso that hardly shrinks its clear edges.

Each fit after the first gives a pair the penalty alpha (1 - |r| / (2 alpha)), or next to none where
that is negative, with r the pair's partial correlation in the fit before. That is the slope of the
minimax concave penalty of Zhang (2010), "Nearly unbiased variable selection under minimax concave
penalty", used as by Fan, Feng and Wu (2009), "Network exploration via the adaptive LASSO and SCAD
penalties".
"""

from dataclasses import replace

import numpy as np

from sklearn_graphopt._utils._progress import within
from sklearn_graphopt._utils._solver import SolverResult
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.covariance._problem._full_problem import FullProblem, FullResult, summary_of
from sklearn_graphopt.covariance._problem._problem import Solver
from sklearn_graphopt.covariance._solvers._blocks._dense import solve_by_blocks

# After one fit, debiased non-edges vary less than their standard errors say. Two more mend that.
_N_FITS = 3
# A partial correlation of this many times alpha is not shrunk. Noise seldom gets so far.
_CLEAR_EDGE = 2
# A clear edge keeps this share of alpha, so that a singular covariance still has an optimum.
_LEAST_SHARE = 1e-3


def solve_by_reweighting(
    problem: FullProblem, solver: Solver, *, tol: float, handover: bool
) -> tuple[FullResult, list[SolverResult]]:
    """The last fit, and a summary of each. `problem` has a correlation matrix and one alpha."""
    result, summaries = None, []
    for number in range(1, _N_FITS + 1):
        weighted, start = problem, None
        if result is not None:
            weighted = replace(problem, alpha=_penalties(problem.alpha, result.precision))
            start = result.as_start()
        with within(f"fit {number} of {_N_FITS}", nested=False):
            result = solve_by_blocks(weighted, solver, tol=tol, handover=handover, start=start)
        summaries.append(summary_of(result))
    assert result is not None
    return result, summaries


def _penalties(alpha: float | Floats, P: Floats) -> Floats:
    scale = np.sqrt(P.diagonal())
    strength = np.abs(P) / np.outer(scale, scale)
    return np.maximum(alpha - strength / _CLEAR_EDGE, _LEAST_SHARE * alpha)
