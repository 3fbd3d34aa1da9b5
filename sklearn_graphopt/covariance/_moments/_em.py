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
# the scale of correlations. At 1 the filled values are shrunk so much that weak edges are lost. At
# 0.1 they are no more accurate, and take many times as long.
_PILOT_PENALTY = 0.25
# That EM ends when the deviance of all the rows falls by less than this for each column, which is
# far below its sampling error.
_PILOT_DEVIANCE = 0.01
# Under the caller's penalty it ends at this share of the caller's `tol`. The entries err by about
# the root of the objective's error, so at the default of 1e-4 they too are right to about 1e-4.
_SHARE_OF_TOL = 1e-4
_LEAST_TOL = 1e-12  # about the rounding of the objective
_LOOSEST_GAP = 1e-4  # of an M-step, as in a fit at the defaults
_MAX_SWEEPS = 100


class Penalty(NamedTuple):
    """The penalty of a graphical lasso on the columns divided by `scale`, unless that is None.

    `tol` is the duality gap to which the caller will solve it.
    """

    alpha: float | Floats
    penalize_diagonal: bool
    tol: float
    scale: Floats | None = None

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
    if penalty is None:
        n = max(table.total_weight, len(table.X))  # weights may have been scaled to sum to one
        tol = _PILOT_DEVIANCE * len(S) / n
        alpha = _PILOT_PENALTY * (np.log(len(S) + 1) / n) ** 0.5
        penalty = Penalty(alpha, False, tol, scale=np.sqrt(variances))
    else:
        tol = max(_SHARE_OF_TOL * penalty.tol, _LEAST_TOL)

    block = np.ix_(columns, columns)
    expected = expected_moments(
        replace(table, X=table.X[:, columns]),
        _MStep(penalty, columns, table.names, min(tol, _LOOSEST_GAP)),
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
