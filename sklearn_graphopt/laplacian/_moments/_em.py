"""Expectation-maximisation with a Laplacian learner as its M-step.

A Laplacian is singular, but it is positive definite on the gaps of any row that has a value in each
component. So the gaps have a proper distribution given the values, and the usual E-step applies.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sklearn_graphopt._utils._tables._em import Model, expected_moments
from sklearn_graphopt._utils._tables._gaps import Gaps, SingularModelError
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats, Names
from sklearn_graphopt._utils._validation import name_columns
from sklearn_graphopt._utils._warnings import warn_unconverged
from sklearn_graphopt.laplacian._linalg._edges import Edges
from sklearn_graphopt.laplacian._moments._data import Data
from sklearn_graphopt.laplacian._moments._differences import without_levels
from sklearn_graphopt.laplacian._solvers._components import (
    Background,
    ScaledSolver,
    components,
    solve_likelihood,
)

# EM ends once a cycle lowers the objective by less than this share of `tol`. The weights err by
# about the root of what is left, as they do in a fit whose duality gap is `tol`.
_TOL_SHARE = 1e-4
# The E-step gives covariances, so a cost below this share of its terms keeps under five digits.
_LEAST_RESOLVED_COST = 1e-11


def first_moments(table: Table, assume_centered: bool) -> tuple[Floats, Floats]:
    """A start for EM, in which a gap is independent of the rest of its row."""
    location = table.location(assume_centered)
    rows = table.weighted_rows(location)
    S = rows.T @ rows / len(rows)
    np.fill_diagonal(S, table.variances(location))
    return location, S


def moments_by_em(
    table: Table,
    maximise: Callable[[Floats], Model],
    start: tuple[Floats, Floats],
    assume_centered: bool,
    tol: float,
) -> tuple[Floats, Floats]:
    """The expected mean and covariance of the complete table. `tol` is the learner's."""
    tol *= _TOL_SHARE
    expected = expected_moments(table, maximise, start, assume_centered=assume_centered, tol=tol)
    if expected.remaining > tol:
        warn_unconverged(
            "EM",
            expected.n_rounds,
            f"the objective last fell by {expected.remaining:.1e}",
            "Drop the columns with the most gaps, or set missing='pairwise'.",
        )
    return expected.location, expected.S


def check_resolved(costs: Floats, edges: Edges, variances: Floats, names: Names) -> None:
    """Raise if an expected cost is lost in the rounding of the variances of its two nodes."""
    unresolved = np.flatnonzero(costs <= _LEAST_RESOLVED_COST * edges.end_sums(variances))
    if len(unresolved):
        edge = unresolved[0]
        pair = name_columns([edges.heads[edge], edges.tails[edge]], names)
        raise SingularModelError(
            f"EM cannot tell {pair} apart: they are nearly duplicates, or share too few rows. "
            "Drop one of them, or forbid that edge in connectivity, or set missing='pairwise'."
        )


class SingularEM:
    """EM for a precision that is a Laplacian. Each `run` goes on from where the last one ended.

    Attributes
    ----------
    costs : ndarray of shape (n_edges,)
        After a run, the expected variance across each edge, plus `l1_cost`.
    weights : ndarray of shape (n_edges,)
        After a run, those of its last M-step.
    """

    costs: Floats
    weights: Floats

    def __init__(self, data: Data, edges: Edges, l1_cost: float, tol: float) -> None:
        self._edges = edges
        self._l1_cost = l1_cost
        self._tol = tol
        self._assume_centered = data.assume_centered

        # The model ignores the level of a component in each row, and a high one would cost digits.
        table = data.table
        relative = np.zeros_like(table.X)  # a node without an edge is all level
        self._levels = np.zeros_like(table.X)
        self._offsets = table.location(data.assume_centered)
        for component in components(edges):
            nodes = component.nodes
            part = without_levels(replace(table, X=table.X[:, nodes]), data.assume_centered)
            # One value alone says nothing, so one may be made up where the component has none.
            part.table.X[np.isnan(part.table.X).all(axis=1), 0] = 0
            relative[:, nodes] = part.table.X
            self._levels[:, nodes] = part.levels[:, None]
            self._offsets[nodes] = part.location
        self._table = replace(table, X=relative)
        self._moments = first_moments(self._table, data.assume_centered)

    def run(self, solver: ScaledSolver, background: Background) -> None:
        """Go to a stationary point of the likelihood, with the solver's penalty or constraint."""

        def maximise(S: Floats) -> Model:
            nonlocal background
            result, _ = solve_likelihood(solver, self._edges, self._costs(S), self._tol, background)
            self.weights = result.weights
            background = replace(background, start=result.weights)
            penalty = self._l1_cost * float(result.weights.sum()) + result.penalty
            return Model(self._edges.laplacian(result.weights), penalty - self._log_det())

        self._moments = moments_by_em(
            self._table, maximise, self._moments, self._assume_centered, self._tol
        )
        self.costs = self._costs(self._moments[1])

    def location(self) -> Floats:
        """The expected mean of the complete table."""
        if self._assume_centered:
            return self._offsets
        return self._offsets + self._moments[0] + self._table.row_shares() @ self._levels

    def covariance(self) -> Floats:
        """The expected covariance of the complete table, with its levels."""
        table, laplacian = self._table, self._edges.laplacian(self.weights)
        filled, _, of_gaps, _ = Gaps(np.isnan(table.X)).complete(
            table.X - self._moments[0], laplacian, weights=table.row_shares()
        )
        _, S = Table(filled + self._levels, table.weights).complete_moments(self._assume_centered)
        assert of_gaps is not None
        return S + of_gaps

    def _costs(self, S: Floats) -> Floats:
        costs = self._edges.quadratic_forms(S) + self._l1_cost
        check_resolved(costs, self._edges, S.diagonal(), self._table.names)
        return costs

    def _log_det(self) -> float:
        """The log pseudo-determinant of the last M-step's Laplacian, but for a constant."""
        support = np.flatnonzero(self.weights)
        weights = self.weights[support]
        total = 0.0
        for component in components(self._edges.take(support)):
            factor = component.edges.factorise(weights[component.positions])
            assert factor is not None
            total += factor.log_det
        return total
