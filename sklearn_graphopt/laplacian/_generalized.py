"""Precision matrices that are a Laplacian plus a diagonal."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from sklearn_graphopt._utils._estimator import fit_with_progress
from sklearn_graphopt._utils._gaussian import GaussianModelMixin, XTestAliasMixin
from sklearn_graphopt._utils._tables._advice import warn_of_unequal_units
from sklearn_graphopt._utils._tables._em import Model
from sklearn_graphopt._utils._tables._pairwise import pairwise_correlation
from sklearn_graphopt._utils._typing import Floats, Names
from sklearn_graphopt._utils._validation import (
    check_flag,
    check_option,
    check_real,
    name_columns,
)
from sklearn_graphopt._utils._warnings import warn_unless_converged
from sklearn_graphopt.laplacian._base import BaseGaussianLaplacian
from sklearn_graphopt.laplacian._linalg._edges import Edges
from sklearn_graphopt.laplacian._moments._advice import warn_of_copies, warn_of_units
from sklearn_graphopt.laplacian._moments._costs import COST_ROUNDING, check_costs, zero_the_noise
from sklearn_graphopt.laplacian._moments._data import Data
from sklearn_graphopt.laplacian._moments._em import check_resolved, first_moments, moments_by_em
from sklearn_graphopt.laplacian._problem._generalized import (
    FreeDiagonalProblem,
    LiftedProblem,
    grounded,
    widened_gap,
)
from sklearn_graphopt.laplacian._problem._likelihood import Problem
from sklearn_graphopt.laplacian._problem._result import Result
from sklearn_graphopt.laplacian._solvers._lifted import solve_by_tied_newton
from sklearn_graphopt.laplacian._solvers._newton._newton import solve_by_newton

_KINDS = ("generalized", "diagonally_dominant", "lifted")


class _ScaledProblem(NamedTuple):
    """The edges that may get weight, and the unit of each variable.

    In those units, `costs` are those of the edges and then of the self-loops, and `variances` are
    the diagonal of the covariance, with its penalty.
    """

    edges: Edges
    scale: Floats
    costs: Floats
    variances: Floats

    def unscaled(self, weights: Floats) -> Floats:
        """From the solver's weights, those of the edges between nodes, for the given covariance."""
        edges, scale = self.edges, self.scale
        return weights[: len(edges)] / scale[edges.heads] / scale[edges.tails]


class GeneralizedLaplacian(XTestAliasMixin, GaussianModelMixin, BaseGaussianLaplacian):
    """Learn a positive definite precision matrix that is a Laplacian plus a diagonal.

    With S the covariance of the data, it minimises over P = L + diag(v)::

        -log det P + tr(S P) + alpha * (sum over i != j of |P_ij|)

    Parameters
    ----------
    alpha : float, default=0.0
        The penalty, in the units of the covariance. With `kind="generalized"` and an unpenalised
        diagonal, a larger one gives fewer edges.
    kind : {"generalized", "diagonally_dominant", "lifted"}, default="generalized"
        The self-loops v are free, or non-negative (the two classes of Egilmez et al.), or one
        non-negative number that all nodes share (Lake and Tenenbaum).
    penalize_diagonal : bool, default=None
        Add alpha times the trace of P. None is True for "lifted", as in Lake and Tenenbaum's
        problem, and False otherwise.
    connectivity : matrix of shape (n_features, n_features) or networkx graph, default=None
        The edges that are allowed: the positive entries off the diagonal, dense or sparse. Their
        sizes do not matter. None allows all. It need not be connected.
    covariance : "precomputed", default=None
        If "precomputed", `fit` takes a covariance matrix, which may be singular.
    tol : float, default=1e-4
        The duality gap to reach: a bound on how far the objective is above its minimum.
    max_iter : int, default=1000
        The most iterations. If they run out, a `ConvergenceWarning` gives the gap that was reached,
        and the result still satisfies every constraint.
    assume_centered : bool, default=False
        If True, the mean of each column is taken to be zero.
    verbose : bool or int, default=False
        Print the gap at each iteration.
    missing : {"raise", "auto", "pairwise", "em"}, default="auto"
        What to do with NaN in X. "em" maximises the penalised likelihood of the values that are
        there, by expectation-maximisation. "pairwise" takes each allowed edge from the rows that
        have both its ends, which is quicker, and less accurate. "auto" is "em" for up to 300
        columns, or 50 in `LaplacianGLENE`, unless some are too nearly equal for it.
    standardize : bool, default=False
        Learn the graph of the columns divided by their standard deviations, so that it does not
        depend on their units. The penalty, `laplacian_` and `adjacency_` are then on that scale.
        Any other fitted matrix, and any prediction, is still in the units of the data.

    Attributes
    ----------
    laplacian_ : ndarray of shape (n_features, n_features)
        The generalised Laplacian P. For "lifted" it is L, without the lift.
    self_loops_ : ndarray of shape (n_features,)
        v, the row sums of P. With `standardize` it is on the scale of `laplacian_`.
    location_ : ndarray of shape (n_features,)
        The mean.
    precision_ : ndarray of shape (n_features, n_features)
        P: positive definite, with no positive entry off the diagonal.
    covariance_ : ndarray of shape (n_features, n_features)
        Its inverse.
    partial_correlation_ : ndarray of shape (n_features, n_features)
        The correlation of each pair given all other variables.
    adjacency_ : csr_array of shape (n_features, n_features)
        The edge weights: symmetric and positive, with an empty diagonal.
    dual_gap_ : float
        The objective is at most this far above its minimum. It allows for the digits that are
        lost between columns that are nearly duplicates. Unless `kind="generalized"`, it is that of
        `adjacency_` and `self_loops_`: the diagonal of `precision_` may round a tiny v away.
    n_iter_ : int
        The iterations that the slowest component took.
    n_features_in_ : int
        The number of nodes.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string column names.

    See Also
    --------
    LaplacianNewton :
        A Laplacian with no self-loops, which is singular.
    GraphicalLasso :
        A sparse precision matrix whose entries may have either sign.

    References
    ----------
    Zhao, Wang, Kumar and Palomar (2019), "Optimization algorithms for graph Laplacian estimation
    via ADMM and MM". Section I gives all three problems.

    Egilmez, Pavez and Ortega (2017), "Graph learning from data under Laplacian and structural
    constraints".

    Lake and Tenenbaum (2010), "Discovering structure by learning sparse graphs".

    Examples
    --------
    Each column is the one before plus noise. Only the first is tied to zero, by a self-loop.

    >>> import numpy as np
    >>> from sklearn_graphopt import GeneralizedLaplacian
    >>> X = np.random.default_rng(0).normal(size=(500, 10)).cumsum(axis=1)
    >>> model = GeneralizedLaplacian(kind="diagonally_dominant").fit(X)
    >>> np.flatnonzero(model.self_loops_ > 0.5).tolist()
    [0]
    """

    def __init__(
        self,
        alpha: float = 0.0,
        *,
        kind: str = "generalized",
        penalize_diagonal: bool | None = None,
        connectivity: Any = None,
        covariance: str | None = None,
        tol: float = 1e-4,
        max_iter: int = 1000,
        assume_centered: bool = False,
        verbose: bool | int = False,
        missing: str = "auto",
        standardize: bool = False,
    ) -> None:
        self.alpha = alpha
        self.kind = kind
        self.penalize_diagonal = penalize_diagonal
        self.connectivity = connectivity
        self.covariance = covariance
        self.tol = tol
        self.max_iter = max_iter
        self.assume_centered = assume_centered
        self.verbose = verbose
        self.missing = missing
        self.standardize = standardize

    @fit_with_progress
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Learn the graph.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The samples, with a column per node, or their covariance if `covariance="precomputed"`.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            How many samples each row stands for. Whole weights act as repeated rows.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        check_option(self.kind, "kind", _KINDS)
        alpha = check_real(self.alpha, "alpha")
        data, edges = self._check_input(X, sample_weight)
        location, S = self._moments(
            data,
            edges,
            directly=lambda: self._direct_moments(data, edges),
            by_em=lambda: self._expected_moments(data, edges),
        )
        problem = self._scaled_problem(S, edges, data.names)
        if self.kind != "generalized":
            warn_of_units(data, edges)
        elif alpha > 0:  # or else a change of units only rescales the answer
            warn_of_unequal_units(S.diagonal(), data.names)
        if not data.table.has_gaps:
            self._warn_of_copies(data, S, problem.edges)
        edges = problem.edges
        del S  # The solver needs only the costs.

        result = self._solve(problem)
        # The rounding of S and of the costs is a share of the terms S_ii P_ii of the objective,
        # which are huge if two columns are nearly duplicates.
        terms = float(problem.variances @ grounded(edges).degrees(result.weights)[:-1])
        result = replace(result, gap=widened_gap(result.gap, COST_ROUNDING * terms))
        name = type(self).__name__
        warn_unless_converged(name, result.gap, self.tol, result.n_iter, self.max_iter)
        self._store_graph(edges, replace(result, weights=problem.unscaled(result.weights)))
        self._store_model(edges, result.weights, problem.scale)
        self._store_units(data, location)
        return self

    def _direct_moments(self, data: Data, edges: Edges) -> tuple[Floats, Floats]:
        """The mean and the covariance. With gaps, only its entries on the edges have a meaning.

        Those need not be part of a semidefinite matrix: positive costs are enough for an optimum.
        """
        table = data.table
        if not table.has_gaps:
            return data.moments()
        if self.kind == "generalized":  # each variable has its own unit
            data.check_range()
            location, deviations = data.means, np.sqrt(data.variances)
            S = pairwise_correlation(table, data.assume_centered) * np.outer(deviations, deviations)
        else:
            location, differences = data.edge_variances(edges, find_duplicates=False)
            S = edges.symmetric((edges.end_sums(data.variances) - differences) / 2)
        np.fill_diagonal(S, data.variances)
        problem = self._scaled_problem(S, edges, data.names)  # this refuses duplicates
        self._warn_of_copies(data, S, problem.edges)
        return location, S

    def _expected_moments(self, data: Data, edges: Edges) -> tuple[Floats, Floats]:
        self._direct_moments(data, self._well_seen(data, edges))  # for its checks
        last: Model | None = None

        def maximise(S: Floats) -> Model:
            nonlocal last
            problem = self._scaled_problem(S, edges, data.names)
            inner = problem.edges
            check_resolved(problem.costs[: len(inner)], inner, problem.variances, data.names)
            last = self._model(problem, self._solve(problem, last).weights)
            return last

        start = first_moments(data.table, data.assume_centered)
        return moments_by_em(data.table, maximise, start, data.assume_centered, self.tol)

    def _model(self, problem: _ScaledProblem, weights: Floats) -> Model:
        """The precision of the solver's weights, and its penalty less its log-determinant."""
        with_ground = grounded(problem.edges)
        factor = with_ground.factorise(weights)
        assert factor is not None
        P = with_ground.laplacian(weights)[:-1, :-1] / np.outer(problem.scale, problem.scale)
        penalty = 2 * self.alpha * problem.unscaled(weights).sum()
        penalty += self._diagonal_penalty() * P.trace()
        return Model(P, float(penalty - factor.log_det + 2 * np.log(problem.scale).sum()))

    def _warn_of_copies(self, data: Data, S: Floats, edges: Edges) -> None:
        """For kind="generalized", a multiple of a column is a copy too."""
        variances = S.diagonal()
        if self.kind != "generalized":
            warn_of_copies(data, edges, edges.quadratic_forms(S), variances)
            return
        deviations = np.sqrt(np.where(variances > 0, variances, 1))
        correlations = edges.entries(S) / deviations[edges.heads] / deviations[edges.tails]
        warn_of_copies(data, edges, 2 * (1 - correlations), np.ones(len(S)))

    def _diagonal_penalty(self) -> float:
        is_penalised = self.kind == "lifted"
        if self.penalize_diagonal is not None:
            is_penalised = check_flag(self.penalize_diagonal, "penalize_diagonal")
        return float(self.alpha) if is_penalised else 0.0

    def _scaled_problem(self, S: Floats, edges: Edges, names: Names) -> _ScaledProblem:
        alpha = float(self.alpha)
        if self.kind != "lifted":
            # On an edge the model's covariance is positive, and at most S_ij - alpha.
            edges = edges.take(edges.entries(S) > alpha)
        variances = S.diagonal() + self._diagonal_penalty()
        self_loop_costs = variances
        if self.kind == "lifted":
            # The self-loops share one weight, so only the sum of their costs matters.
            self_loop_costs = np.full(len(S), variances.mean())
        _check_not_constant(self_loop_costs, names)

        scale = np.sqrt(self_loop_costs)
        if self.kind == "generalized":
            up_to = "a positive factor and an added constant"
        else:
            # A constraint on the row sums survives only a unit that all variables share.
            scale = np.full(len(S), np.sqrt(scale.min()) * np.sqrt(scale.max()))
            up_to = "an added constant"

        end_variances = edges.end_sums(variances / scale**2)
        edge_scale = scale[edges.heads] * scale[edges.tails]
        costs = end_variances - 2 * (edges.entries(S) - alpha) / edge_scale
        costs = zero_the_noise(costs, COST_ROUNDING * end_variances)
        cure = "Drop one of them, or forbid that edge in connectivity, or use a larger alpha."
        check_costs(costs, edges, names, up_to=up_to, cure=cure)
        costs = np.concatenate([costs, self_loop_costs / scale**2])
        return _ScaledProblem(edges, scale, costs, variances / scale**2)

    def _solve(self, problem: _ScaledProblem, last: Model | None = None) -> Result:
        """The weights end with one from each node to the ground, which is its self-loop.

        `last` is the model of a problem nearby, which serves as a start unless it is lifted.
        """
        edges, costs = grounded(problem.edges), problem.costs
        if self.kind == "lifted":
            lifted = LiftedProblem(edges, costs)
            return solve_by_tied_newton(lifted, tol=self.tol, max_iter=self.max_iter)
        problem_type = FreeDiagonalProblem if self.kind == "generalized" else Problem
        start = None if last is None else self._start(problem, last.precision)
        return solve_by_newton(
            problem_type(edges, costs), tol=self.tol, max_iter=self.max_iter, start=start
        )

    def _start(self, problem: _ScaledProblem, P: Floats) -> Floats | None:
        """Weights with the diagonal of P and its entries on the edges, or None if singular."""
        edges = problem.edges
        P = P * np.outer(problem.scale, problem.scale)
        weights = 0.0 - edges.entries(P)
        self_loops = P.diagonal() - edges.degrees(weights)
        if self.kind != "generalized":
            self_loops[self_loops <= COST_ROUNDING * P.diagonal()] = 0
        start = np.concatenate([weights, self_loops])
        return None if grounded(edges).factorise(start) is None else start

    def _store_model(self, edges: Edges, weights: Floats, scale: Floats) -> None:
        """Store the Gaussian model, from the solver's weights of the edges and the self-loops."""
        factor = grounded(edges).factorise(weights)
        assert factor is not None
        self._log_det = factor.log_det - 2 * float(np.log(scale).sum())
        # With g the ground, which is the last node, covariance_ij is (R_gj + R_ig - R_ij) / 2.
        R = factor.into_resistances()
        units = np.outer(scale, scale)
        self.covariance_ = (R[-1, :-1] + R[:-1, -1:] - R[:-1, :-1]) * units / 2
        diagonal = grounded(edges).degrees(weights)[:-1] / scale**2
        if self.kind == "generalized":
            # Each variable had its own unit, which changes the row sums by more than a factor.
            self.self_loops_ = diagonal - self.laplacian_.diagonal()
        else:
            self.self_loops_ = weights[len(edges) :] / scale**2
        # Unless it is lifted, `laplacian_` is the same array, and so gets the self-loops too.
        self.precision_ = self.laplacian_.copy() if self.kind == "lifted" else self.laplacian_
        np.fill_diagonal(self.precision_, diagonal)

    def _log_det_precision(self) -> float:
        """From the weights: the diagonal of `precision_` can round a small self-loop away."""
        return self._log_det - (
            0.0 if self._scale is None else 2 * float(np.log(self._scale).sum())
        )


def _check_not_constant(variances: Floats, names: Names) -> None:
    constant = np.flatnonzero(variances == 0)
    if constant.size > 0:
        raise ValueError(
            f"The variance of {name_columns(constant, names)} is zero. A constant column has an "
            "infinite precision, so there is no optimum. Drop it, or set penalize_diagonal=True "
            "with a positive alpha."
        )
