"""The moments of a table with gaps, by expectation-maximisation under a penalised Gaussian model.

Stadler and Buhlmann (2012), "Missing values: sparse inverse covariance estimation and an extension
to sparse regression". The E-step takes the mean and the covariance that the complete table is
expected to have, given its values and the model. The M-step fits the model to those. Each round
lowers minus twice the mean log-likelihood of the values, plus the penalty. That is not convex, so
the rounds end at a stationary point.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._progress import report, within
from sklearn_graphopt._utils._tables._gaps import Gaps
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats

# A column that is seen in one row of twenty needs a few hundred rounds.
_MAX_ROUNDS = 1000
# The rate of convergence is taken to be no slower than this, in judging how far is left to go.
_SLOWEST_RATE = 0.999


class Model(NamedTuple):
    """What an M-step returns. `cost` is the penalty of the precision less its log-determinant."""

    precision: Floats
    cost: float


class ExpectedMoments(NamedTuple):
    """The last E-step. `remaining` estimates how much further the objective would fall."""

    location: Floats
    S: Floats
    n_rounds: int
    remaining: float


def expected_moments(
    table: Table,
    maximise: Callable[[Floats], Model],
    start: tuple[Floats, Floats],
    *,
    assume_centered: bool,
    tol: float,
) -> ExpectedMoments:
    """Go on from a mean and a covariance until the objective has less than `tol` left to fall.

    `maximise` fits the model to a covariance. Its precision must be positive definite on the gaps
    of each row, and its own error should be below `tol`.
    """
    gaps = Gaps(np.isnan(table.X))
    shares = table.row_shares()
    location, S = start
    objective = fall = remaining = np.inf
    n_rounds = 0
    while remaining > tol and n_rounds < _MAX_ROUNDS:
        n_rounds += 1
        with within(f"EM round {n_rounds}"):
            model = maximise(S)
        filled, log_dets, covariance, _ = gaps.complete(
            table.X - location, model.precision, weights=shares
        )
        assert covariance is not None
        rows = filled * np.sqrt(shares)[:, None]
        products = rows.T @ rows
        value = model.cost + float(np.vdot(products, model.precision) + shares @ log_dets)

        shift = np.zeros_like(location) if assume_centered else shares @ filled
        location = location + shift
        S = products + covariance - np.outer(shift, shift)

        last_fall, fall, objective = fall, objective - value, value
        remaining = _remaining_fall(fall, last_fall)
        if report("round of EM", objective=objective):
            break
    return ExpectedMoments(location, S, n_rounds, remaining)


def _remaining_fall(fall: float, last_fall: float) -> float:
    """The sum of the falls to come, if they shrink geometrically as the last two did."""
    if fall <= 0:  # the M-step's own error has been reached
        return 0.0
    if last_fall == np.inf:
        return np.inf
    rate = min(fall / last_fall, _SLOWEST_RATE)
    return fall * max(rate / (1 - rate), 1)
