"""Precision matrices that are a Laplacian plus a diagonal."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from sklearn_graphopt._utils._estimator import fit_with_progress
from sklearn_graphopt._utils._gaussian import GaussianModelMixin
from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats, Names
from sklearn_graphopt._utils._validation import (
    check_flag,
    check_option,
    check_real,
    name_columns,
)
from sklearn_graphopt._utils._warnings import warn_unless_converged
from sklearn_graphopt.laplacian._base import BaseLaplacianLearner
from sklearn_graphopt.laplacian._costs import check_costs, cleaned
from sklearn_graphopt.laplacian._edges import Edges
from sklearn_graphopt.laplacian._relaxed import (
    grounded,
    solve_dominant,
    solve_generalized,
    solve_lifted,
)

_SOLVERS = {
    "generalized": solve_generalized,
    "diagonally_dominant": solve_dominant,
    "lifted": solve_lifted,
}


class GeneralizedLaplacian(GaussianModelMixin, BaseLaplacianLearner):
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

    Attributes
    ----------
    laplacian_ : ndarray of shape (n_features, n_features)
        The generalised Laplacian P. For "lifted" it is L, without the lift.
    self_loops_ : ndarray of shape (n_features,)
        v, the row sums of P.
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
        The objective is at most this far above its minimum.
    n_iter_ : int
        The iterations that the slowest component took.
    n_features_in_ : int
        The number of nodes.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string column names.

    References
    ----------
    Zhao, Wang, Kumar and Palomar, "Optimization algorithms for graph Laplacian estimation via ADMM
    and MM".
    Section I gives all three problems.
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

    @fit_with_progress
    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the graph.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The samples, with a column per node, or their covariance if `covariance="precomputed"`.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        check_option(self.kind, "kind", tuple(_SOLVERS))
        alpha = check_real(self.alpha, "alpha")
        on_diagonal = self.kind == "lifted"
        if self.penalize_diagonal is not None:
            on_diagonal = check_flag(self.penalize_diagonal, "penalize_diagonal")
        data, edges = self._check_input(X)
        location, S = data.moments()
        if self.kind != "lifted":
            # On an edge the model's covariance is positive, and at most S_ij - alpha.
            edges = edges.take(edges.entries(S) > alpha)
        scale, costs = self._costs(S, edges, alpha, alpha * on_diagonal, data.names)
        del S
        solution = _SOLVERS[self.kind](edges, costs, self.tol, self.max_iter)
        name = type(self).__name__
        warn_unless_converged(name, solution.gap, self.tol, solution.n_iter, self.max_iter)
        self.location_ = location
        weights = solution.weights[: len(edges)] / scale[edges.heads] / scale[edges.tails]
        self._store_graph(edges, replace(solution, weights=weights))
        self._store_model(edges, solution.weights, scale)
        return self

    def _costs(
        self, S: Floats, edges: Edges, alpha: float, ridge: float, names: Names
    ) -> tuple[Floats, Floats]:
        """The unit of each variable, and in those units the costs of the edges and self-loops."""
        variances = S.diagonal() + ridge
        if self.kind == "lifted":  # only their sum matters
            variances = np.full(len(S), variances.mean())
        if (constant := np.flatnonzero(variances == 0)).size:
            raise ValueError(
                f"The variance of {name_columns(constant, names)} is zero. A constant column has "
                "an infinite precision, so there is no optimum. Drop it, or set "
                "penalize_diagonal=True with a positive alpha."
            )
        scale, likeness = np.sqrt(variances), " (up to a positive factor and an added constant)"
        if self.kind != "generalized":
            scale = np.full(len(S), np.sqrt(scale.min()) * np.sqrt(scale.max()))
            likeness = " (up to an added constant)"
        ends = edges.end_sums((S.diagonal() + ridge) / scale**2)
        products = scale[edges.heads] * scale[edges.tails]
        costs = cleaned(ends - 2 * (edges.entries(S) - alpha) / products, 16 * EPS * ends)
        cure = "Drop one of them, or forbid that edge in connectivity, or use a larger alpha."
        check_costs(costs, edges, names, likeness, cure)
        return scale, np.concatenate([costs, variances / scale**2])

    def _store_model(self, edges: Edges, weights: Floats, scale: Floats) -> None:
        factor = grounded(edges).factorise(weights)
        assert factor is not None
        self._log_det = factor.log_det - 2 * float(np.log(scale).sum())
        R, units = factor.into_resistances(), np.outer(scale, scale)
        self.covariance_ = (R[-1, :-1] + R[:-1, -1:] - R[:-1, :-1]) * units / 2
        diagonal = grounded(edges).degrees(weights)[:-1] / scale**2
        self.self_loops_ = weights[len(edges) :] / scale**2
        if self.kind == "generalized":
            self.self_loops_ = diagonal - self.laplacian_.diagonal()
        self.precision_ = self.laplacian_.copy() if self.kind == "lifted" else self.laplacian_
        np.fill_diagonal(self.precision_, diagonal)

    def _log_det_precision(self) -> float:
        """From the weights: the diagonal of `precision_` can round a small self-loop away."""
        return self._log_det
