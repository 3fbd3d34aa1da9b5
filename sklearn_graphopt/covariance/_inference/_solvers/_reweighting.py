"""A graphical lasso that hardly shrinks its clear edges.

Each fit after the first gives a pair the penalty alpha (1 - |r| / (2 alpha)), or next to none where
that is negative, with r the pair's partial correlation in the fit before. That is the slope of the
minimax concave penalty of Zhang (2010), "Nearly unbiased variable selection under minimax concave
penalty", used as by Fan, Feng and Wu (2009), "Network exploration via the adaptive LASSO and SCAD
penalties".

Among nearly collinear variables, a small change in a correlation is a large one in a partial
correlation, so one penalty for all pairs removes strong edges. Where there are samples enough to
tell, each pair's penalty is therefore multiplied by the deviations of its two residuals.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import inv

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
# With this many samples to a variable, least squares gives each residual's deviation well enough.
_SAMPLES_PER_VARIABLE = 2
# Added to the diagonal for that, so that collinear columns keep a penalty that float64 can resolve.
_LEAST_RIDGE = 1e-4


def penalty_units(S: Floats, n_samples: float, noise: float) -> float | Floats:
    """The factor of each pair's penalty.

    `noise` is the share by which gaps and coarse answers raise the variance of a correlation. Their
    errors hide the eigenvalues of S that are below about noise sqrt(p / n).
    """
    p = len(S)
    if n_samples < _SAMPLES_PER_VARIABLE * p:
        return 1.0
    ridge = max(noise * (p / n_samples) ** 0.5, _LEAST_RIDGE)
    precisions = inv(S + ridge * np.eye(p)).diagonal() * (1 - p / n_samples)
    deviations = 1 / np.sqrt(np.maximum(precisions, 1))
    return np.outer(deviations, deviations)


def solve_by_reweighting(
    problem: FullProblem, solver: Solver, *, tol: float, handover: bool, units: float | Floats
) -> tuple[FullResult, list[SolverResult]]:
    """The last fit, and a summary of each. `problem` has a correlation matrix and one alpha."""
    penalties, start, summaries = problem.alpha, None, []
    for number in range(1, _N_FITS + 1):
        weighted = replace(problem, alpha=units * penalties)
        with within(f"fit {number} of {_N_FITS}", nested=False):
            result = solve_by_blocks(weighted, solver, tol=tol, handover=handover, start=start)
        summaries.append(summary_of(result))
        penalties, start = _concave_slopes(problem.alpha, result.precision), result.as_start()
    return result, summaries


def _concave_slopes(alpha: float | Floats, P: Floats) -> Floats:
    scale = np.sqrt(P.diagonal())
    strength = np.abs(P) / np.outer(scale, scale)
    return np.maximum(alpha - strength / _CLEAR_EDGE, _LEAST_SHARE * alpha)
