"""Expectation-maximisation with a graphical lasso as its M-step."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._tables._em import Model, expected_moments
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats, Indices, Names
from sklearn_graphopt._utils._warnings import warn_unconverged
from sklearn_graphopt.covariance._problem._errors import check_variances
from sklearn_graphopt.covariance._problem._full_problem import FullProblem, FullStart
from sklearn_graphopt.covariance._solvers._auto import solve_by_fastest_method
from sklearn_graphopt.covariance._solvers._blocks._dense import solve_by_blocks

# Where the caller has no penalty yet, gaps are filled under this multiple of sqrt(log p / n), on
# the scale of correlations.
PILOT_PENALTY = 0.25
# How far from stationary the objective may be left. The entries then err by about its root.
_TOL = 1e-8
_PILOT_TOL = 1e-5
_MAX_SWEEPS = 100


class Penalty(NamedTuple):
    """The penalty of a graphical lasso on the columns divided by `scale`, unless that is None."""

    alpha: float | Floats
    scale: Floats | None = None
    penalize_diagonal: bool = False

    def in_data_units(self, columns: Indices) -> float | Floats:
        """The penalty among these columns."""
        alpha = self.alpha
        if isinstance(alpha, np.ndarray):
            alpha = alpha[np.ix_(columns, columns)]
        if self.scale is None:
            return alpha
        return alpha * np.outer(self.scale[columns], self.scale[columns])


def moments_by_em(
    table: Table, start: tuple[Floats, Floats], penalty: Penalty | None, assume_centered: bool
) -> tuple[Floats, Floats]:
    """The expected mean and covariance of the complete table, from a first guess at them.

    A column that does not vary takes no part, and keeps its guess.
    """
    location, S = start
    columns = np.flatnonzero(S.diagonal() != 0)
    if len(columns) == 0:
        return start
    variances = np.where(S.diagonal() == 0, 1.0, S.diagonal())
    check_variances(variances, table.names)
    tol = _PILOT_TOL if penalty is None else _TOL
    if penalty is None:
        n = max(table.total_weight, len(table.X))  # weights may have been scaled to sum to one
        penalty = Penalty(PILOT_PENALTY * (np.log(len(S) + 1) / n) ** 0.5, np.sqrt(variances))

    block = np.ix_(columns, columns)
    expected = expected_moments(
        replace(table, X=table.X[:, columns]),
        _MStep(penalty, columns, table.names, tol),
        (location[columns], S[block]),
        assume_centered=assume_centered,
        tol=tol,
    )
    if expected.remaining > tol:
        warn_unconverged(
            "EM",
            expected.n_rounds,
            f"the objective may still fall by about {expected.remaining:.1e}",
            "Drop the columns with the most gaps, increase alpha, or set missing='pairwise'.",
        )
    location, S = location.copy(), S.copy()
    location[columns], S[block] = expected.location, expected.S
    return location, S


class _MStep:
    """The graphical lasso of one covariance after another, each starting from the last."""

    def __init__(self, penalty: Penalty, columns: Indices, names: Names, tol: float) -> None:
        self._problem = partial(
            FullProblem,
            alpha=penalty.in_data_units(columns),
            penalize_diagonal=penalty.penalize_diagonal,
            names=names,
            columns=columns,
        )
        self._tol = tol
        self._start: FullStart | None = None

    def __call__(self, S: Floats) -> Model:
        solver = partial(solve_by_fastest_method, max_iter=_MAX_SWEEPS)
        result = solve_by_blocks(
            self._problem(S), solver, tol=self._tol, handover=True, start=self._start
        )
        self._start = result.as_start()
        objective = result.costs[-1][0] if result.costs else len(S) - result.log_det
        return Model(result.precision, objective - float(np.vdot(S, result.precision)))
