"""The graphical lasso by an interior-point method, with a penalty or a bound, as an estimator."""

from functools import partial
from typing import Any

import numpy as np

from sklearn_graphopt._utils._solver import count_handovers
from sklearn_graphopt._utils._tables._advice import warn_of_unequal_units
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._validation import check_real, feature_names
from sklearn_graphopt.covariance._base import BaseNamedMethod
from sklearn_graphopt.covariance._problem._bound import BoundProblem
from sklearn_graphopt.covariance._problem._errors import check_variances
from sklearn_graphopt.covariance._solvers._blocks._dense import assemble
from sklearn_graphopt.covariance._solvers._interior_point._bound import (
    solve_bound_by_interior_point,
)
from sklearn_graphopt.covariance._solvers._interior_point._penalty import (
    refuse_if_large,
    solve_by_interior_point,
)
from sklearn_graphopt.covariance._solvers._supervisor import DEFAULT_MAX_ITER


class GraphicalLassoInteriorPoint(BaseNamedMethod):
    """The graphical lasso by an interior-point method, with a penalty or with a bound.

    With `l1_bound` it minimises `-log det P + tr(S P)` subject to::

        sum over i != j of |P_ij| <= l1_bound

    Each step solves a dense system with one unknown for each pair, so the size is limited to 100
    variables: in each connected component with `alpha`, and in all with `l1_bound`. If rounding
    stops it short of `tol`, it hands over to "block_coordinate_ascent": the sweeps of
    :class:`GraphicalLassoBCD`, with their own hand-overs. With `l1_bound` it hands over to
    "search_over_alpha", each iteration of which is a whole fit by those sweeps.
    `warm_start` has no effect, as the method must start away from the boundary.

    Parameters
    ----------
    alpha : float or array-like of shape (n_features, n_features), default=0.01
        The penalty, in the units of the covariance: the larger, the fewer edges. A symmetric matrix
        gives each pair its own; there `inf` forbids an edge and 0 leaves it unpenalised.
    l1_bound : float, default=None
        The bound, in the units of the precision. If it is given, `alpha` is not used.
    covariance : str, default=None
        If "precomputed", `fit` takes a covariance matrix, which may be singular or indefinite.
        "nonparanormal", "spearman" and "kendall" estimate a correlation from ranks, for data that
        are Gaussian after an increasing map of each column. "polychoric" is for ordinal and binary
        answers, as in :func:`~sklearn_graphopt.covariance.polychoric_correlation`. With these four
        the model is one of normal scores, and ordered categoricals are accepted.
    tol : float, default=1e-4
        The duality gap to reach: a bound on how far the objective is above its minimum.
    max_iter : int, default=2000
        The most iterations, those of the finishing step included. If they run out, a
        `ConvergenceWarning` gives the gap that was reached, and the result is still valid.
    verbose : bool or int, default=False
        Print the objective and the gap at each iteration, which takes extra time.
    assume_centered : bool, default=False
        If True, the mean is taken to be zero.
    penalize_diagonal : bool, default=False
        Penalise the diagonal of the precision too, as R's glasso and huge do. If False, the
        diagonal of a matrix `alpha` is not used.
    warm_start : bool, default=False
        Start from the last fit, if it had as many variables. The optimum is the same.
    missing : {"raise", "auto", "pairwise", "em"}, default="auto"
        What to do with NaN in X. "em" maximises the penalised likelihood of the values that are
        there, by expectation-maximisation. "pairwise" takes each correlation from the rows that
        have both values, which is quicker, and less accurate if columns are strongly correlated or
        the gaps depend on the data. "auto" is "em" for up to 500 columns with `covariance=None`.
    standardize : bool, default=False
        Apply the penalty on the scale of correlations, so that the graph does not depend on the
        units of the columns. The fitted model is still in the units of the data.
    handover : bool, default=True
        Let another algorithm take over where this one is slow or stuck. If False, only the one
        that was chosen runs.

    Attributes
    ----------
    alpha_ : float or ndarray
        The penalty. With `l1_bound`, the one that has the same solution.
    n_finishing_iter_ : int
        The iterations that the finishing step took: 0 if the method converged by itself.
    location_ : ndarray of shape (n_features,)
        The mean.
    quantiles_ : ndarray of shape (n_samples, n_features) or None
        With a covariance from ranks, the sorted columns of X, which map data to normal scores.
    covariance_ : ndarray of shape (n_features, n_features)
        The inverse of `precision_`.
    precision_ : ndarray of shape (n_features, n_features)
        Exactly symmetric and positive definite, with exact zeros where there is no edge.
    partial_correlation_ : ndarray of shape (n_features, n_features)
        The correlation of each pair given all other variables, computed from `precision_` on
        access.
    adjacency_ : csr_array of shape (n_features, n_features)
        The graph: symmetric, with an empty diagonal, weighted by absolute partial correlation.
    dual_gap_ : float
        The objective of `precision_` is at most this far above the minimum. With `l1_bound` the
        objective has no penalty, and the minimum is that within the bound.
    n_iter_ : int
        The iterations that the slowest block of variables took.
    costs_ : list of (float, float)
        After each iteration, the lowest objective so far and a bound on its excess. The last entry
        is that of the result. An iteration that was not evaluated has (nan, nan); every one that
        `verbose` prints is evaluated.
    handovers_ : dict of str to int
        Each algorithm that took over, with the most iterations that it took on any part of the
        problem. It is empty if none did.
    n_features_in_ : int
        The number of variables.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of the variables, if X had string column names.

    See Also
    --------
    GraphicalLasso : The same optimum for a penalty, far faster and at any size.

    References
    ----------
    Yuan and Lin (2007), "Model selection and estimation in the Gaussian graphical model".

    Vandenberghe, Boyd and Wu (1998), "Determinant maximization with linear matrix inequality
    constraints".

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from sklearn.preprocessing import scale
    >>> from sklearn_graphopt import GraphicalLassoInteriorPoint
    >>> model = GraphicalLassoInteriorPoint(l1_bound=3.0).fit(scale(load_wine().data))
    >>> model.adjacency_.nnz // 2, round(model.alpha_, 2)
    (14, 0.49)
    """

    _n_matrices = 5  # the method itself works only on small blocks
    alpha_: Any

    def __init__(
        self,
        alpha: Any = 0.01,
        *,
        l1_bound: float | None = None,
        covariance: str | None = None,
        tol: float = 1e-4,
        max_iter: int = DEFAULT_MAX_ITER,
        verbose: bool | int = False,
        assume_centered: bool = False,
        penalize_diagonal: bool = False,
        warm_start: bool = False,
        missing: str = "auto",
        standardize: bool = False,
        handover: bool = True,
    ) -> None:
        super().__init__(
            alpha,
            covariance=covariance,
            tol=tol,
            max_iter=max_iter,
            verbose=verbose,
            assume_centered=assume_centered,
            penalize_diagonal=penalize_diagonal,
            warm_start=warm_start,
            missing=missing,
            standardize=standardize,
            handover=handover,
        )
        self.l1_bound = l1_bound

    def _fit(self, table: Table, max_iter: int) -> None:
        if self.l1_bound is not None:
            self._fit_with_bound(table, check_real(self.l1_bound, "l1_bound"), max_iter)
            return
        solver = partial(solve_by_interior_point, max_iter=max_iter)
        self._fit_by_blocks(table, solver, takes_start=False)
        alpha = self._checked_alpha()
        self.alpha_ = alpha.copy() if isinstance(alpha, np.ndarray) else np.float64(alpha)

    def _fit_with_bound(self, table: Table, bound: float, max_iter: int) -> None:
        """The bound ties all the variables together, so they form a single block."""
        if self.penalize_diagonal or np.ndim(self.alpha) > 0:
            raise ValueError(
                "l1_bound weighs all pairs alike and leaves out the diagonal, so it goes with "
                "neither a matrix alpha nor penalize_diagonal=True."
            )
        refuse_if_large(table.n_columns, "X", "Use GraphicalLasso, with a penalty for the bound.")
        moments = self._recipe().moments(table)
        S = moments.S
        variance = S.diagonal().copy()
        check_variances(variance, feature_names(self), may_penalise=False)
        problem = BoundProblem.from_covariance(S, bound)
        block = solve_bound_by_interior_point(
            problem, tol=self.tol, max_iter=max_iter, handover=self.handover
        )
        result = assemble(variance, [(np.arange(len(S), dtype=np.intp), block)], is_penalised=True)
        self._warn_unless_converged(result)
        self._store(moments.units, result)
        warn_of_unequal_units(variance, table.names)
        self.alpha_ = block.alpha
        self.handovers_ = count_handovers([block, *block.inner_fits])
