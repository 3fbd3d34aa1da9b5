"""The moments of a table with gaps, by expectation-maximisation under a penalised Gaussian model.

Stadler and Buhlmann (2012), "Missing values: sparse inverse covariance estimation and an extension
to sparse regression". The E-step takes the mean and the covariance that the complete table is
expected to have, given its values and the model. The M-step fits the model to those. Each round
lowers minus twice the mean log-likelihood of the values, plus the penalty. That is not convex, so
the rounds end at a stationary point.

With many gaps the rounds are slow, so every third one starts from an extrapolation of the two
before: Varadhan and Roland (2008), "Simple and globally convergent methods for accelerating the
convergence of any EM algorithm". It is the precision that is extrapolated, so that the M-step is
only ever given a true covariance.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._progress import report, within
from sklearn_graphopt._utils._tables._gaps import Gaps, SingularModelError
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats

# Hard tables, with heavy tails and a light penalty, take a hundred rounds or two.
_MAX_ROUNDS = 1000
# The limit on an extrapolation's length grows by this factor when it binds, and shrinks by it when
# the extrapolation fails.
_LENGTH_FACTOR = 4


class Model(NamedTuple):
    """What an M-step returns. `cost` is the penalty of the precision less its log-determinant."""

    precision: Floats
    cost: float


class ExpectedMoments(NamedTuple):
    """The last E-step. `remaining` is the last fall of the objective, a guide to what is left."""

    location: Floats
    S: Floats
    n_rounds: int
    remaining: float


class _Step(NamedTuple):
    """A model, the objective there, and the moments that are expected under it."""

    location: Floats
    precision: Floats
    objective: float
    expected: tuple[Floats, Floats]


def expected_moments(
    table: Table,
    maximise: Callable[[Floats], Model],
    start: tuple[Floats, Floats],
    *,
    assume_centered: bool,
    tol: float,
) -> ExpectedMoments:
    """Go on from a mean and a covariance until three rounds lower the objective by less than `tol`.

    `maximise` fits the model to a covariance. Its precision must be positive definite on the gaps
    of each row, and its own error should be below `tol`.
    """
    rounds = _Rounds(table, maximise, assume_centered)
    deviations = np.sqrt(start[1].diagonal())
    step = rounds.advance(start)
    fall, max_length = np.inf, float(_LENGTH_FACTOR)
    while fall > tol and rounds.count < _MAX_ROUNDS:
        first = step
        second = rounds.advance(first.expected)
        step = rounds.advance(second.expected)
        length = min(_step_length(first, second, step, deviations), max_length)
        if length > 1:
            further = rounds.advance_from(*_extrapolated(first, second, step, length))
            if further is None or not further.objective <= step.objective:
                max_length = max(length / _LENGTH_FACTOR, 2)
            else:
                step = further
                max_length = max(max_length, _LENGTH_FACTOR * length)
        fall = first.objective - step.objective
        if report("EM cycle", objective=step.objective):
            break
    return ExpectedMoments(*step.expected, rounds.count, max(fall, 0.0))


class _Rounds:
    """The two steps of EM on one table. `count` is the number of M-steps so far."""

    def __init__(
        self, table: Table, maximise: Callable[[Floats], Model], assume_centered: bool
    ) -> None:
        self._X = table.X
        self._gaps = Gaps(np.isnan(table.X))
        self._shares = table.row_shares()
        self._maximise = maximise
        self._assume_centered = assume_centered
        self.count = 0

    def advance(self, moments: tuple[Floats, Floats]) -> _Step:
        """An M-step for this mean and covariance, and the E-step after it."""
        location, S = moments
        self.count += 1
        with within(f"EM round {self.count}"):
            precision, cost = self._maximise(S)
        misfit, expected = self._expect(location, precision)
        return _Step(location, precision, cost + misfit, expected)

    def advance_from(self, location: Floats, precision: Floats) -> _Step | None:
        """The round from a model that no M-step gave, or None if that cannot fill the gaps."""
        try:
            _, expected = self._expect(location, precision)
        except SingularModelError:
            return None
        return self.advance(expected)

    def _expect(self, location: Floats, precision: Floats) -> tuple[float, tuple[Floats, Floats]]:
        """The part of the objective that depends on the rows, and the expected moments."""
        shares = self._shares
        filled, log_dets, covariance, _ = self._gaps.complete(
            self._X - location, precision, weights=shares
        )
        assert covariance is not None
        rows = filled * np.sqrt(shares)[:, None]
        products = rows.T @ rows
        misfit = float(np.vdot(products, precision) + shares @ log_dets)
        shift = np.zeros_like(location) if self._assume_centered else shares @ filled
        return misfit, (location + shift, products + covariance - np.outer(shift, shift))


def _step_length(first: _Step, second: _Step, third: _Step, deviations: Floats) -> float:
    """About 1 / (1 - rate), from the first and second differences of the standardised models."""
    units = np.outer(deviations, deviations)
    inverse = 1 / np.where(deviations > 0, deviations, 1)
    a, b, c = (
        np.append(step.precision * units, step.location * inverse)
        for step in (first, second, third)
    )
    change, bend = np.linalg.norm(b - a), np.linalg.norm(c - 2 * b + a)
    return float(change / bend) if bend > 0 else 1.0


def _extrapolated(
    first: _Step, second: _Step, third: _Step, length: float
) -> tuple[Floats, Floats]:
    """The mean and the precision that far along the parabola through three models."""

    def along(a: Floats, b: Floats, c: Floats) -> Floats:
        return a + 2 * length * (b - a) + length**2 * (c - 2 * b + a)

    return (
        along(first.location, second.location, third.location),
        along(first.precision, second.precision, third.precision),
    )
