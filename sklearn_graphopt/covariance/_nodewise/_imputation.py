"""Fill the gaps of a wide table by regressions, in memory that does not grow with p squared.

Each round regresses every column on the others, and draws the gaps from those regressions given the
values of their rows. A draw, unlike a mean, leaves a column as hard to predict as it really is, so
the filled table can be treated as a complete one. This is the stochastic EM of Celeux and Diebolt
(1985), "The SEM algorithm: a probabilistic teacher algorithm derived from the EM algorithm for the
mixture problem", with the same normal numbers in each round.
"""

import math
from dataclasses import replace

import numpy as np

from sklearn_graphopt._utils._progress import report, within
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.covariance._moments._tiles import unit_rows
from sklearn_graphopt.covariance._nodewise._conditional import Regressions
from sklearn_graphopt.covariance._nodewise._problem import (
    MIN_NOISE,
    Penalty,
    RegressionProblem,
    unexplained_shares,
)
from sklearn_graphopt.covariance._nodewise._solvers._working_sets import solve_by_working_sets
from sklearn_graphopt.covariance._selection._significance import critical_correlation

# The regressions are those of NeighborhoodSelection at its defaults, refitted by least squares.
_LEVEL = 0.05
_TOL = 1e-6
_MAX_ITER = 100
# A round multiplies the error that the first fill made by about the share of the gaps. The rounds
# go on until this much is left. Each costs as much as a fit, so there are never many.
_ERROR_LEFT = 0.02
_MAX_ROUNDS = 6


def impute(table: Table, n_samples: float, assume_centered: bool, n_jobs: int | None) -> Floats:
    """The unit rows Z of a table once it is filled. Its columns are centred and standardised."""
    zero_filled = np.nan_to_num(table.X)
    numbers = number_rows(zero_filled)
    normals = np.random.default_rng(0).normal(size=(numbers.max() + 1, table.n_columns))[numbers]
    gap_share = max(1 - float(table.seen_shares().mean()), _ERROR_LEFT)
    n_rounds = min(math.ceil(math.log(_ERROR_LEFT, gap_share)), _MAX_ROUNDS)

    def unit_rows_of(values: Floats) -> Floats:
        filled = replace(table, X=values, has_gaps=False)
        rows = filled.weighted_rows(filled.location(assume_centered))
        return unit_rows(rows, np.zeros(table.n_columns))[0]

    Z = unit_rows_of(zero_filled)
    for _ in range(n_rounds):
        with within("filling gaps"):
            regressions = _regress(Z, n_samples, n_jobs)
        Z = unit_rows_of(regressions.draw(table.X, normals))
        report("filling", n_rounds)
    return Z


def _regress(Z: Floats, n_samples: float, n_jobs: int | None) -> Regressions:
    ones = np.ones(len(Z))
    critical = critical_correlation(_LEVEL / (2 * len(Z)), n_samples - 2)
    problem = RegressionProblem.of_every_variable(
        Z, Penalty(level=critical, weight=ones, scaled=True)
    )
    B = solve_by_working_sets(
        problem, tol=_TOL, max_iter=_MAX_ITER, workers=Workers(Z, n_jobs), refit=True
    ).coefficients
    # Each coefficient takes a degree of freedom from the residual.
    spare_share = np.maximum(n_samples - np.diff(B.indptr), 1) / n_samples
    noise = np.sqrt(unexplained_shares(Z, B) / spare_share)
    return Regressions(B, np.clip(noise, MIN_NOISE, 1), ones)


def number_rows(standardised: Floats) -> Indices:
    """Number the distinct rows from 0, whatever their order, and however often each is repeated.

    What is drawn for a row's number is then the same for weighted and for repeated rows. The rows
    are sorted along a fixed direction, on which distinct rows meet only by a fluke.
    """
    direction = np.sin(np.arange(1, standardised.shape[1] + 1) ** 2.0)
    # A matrix product might round the sums of equal rows differently.
    positions = (standardised * direction).sum(axis=1)
    return np.unique(positions, return_inverse=True)[1].astype(np.intp)
