"""The graphical lasso with its penalty chosen by an information criterion."""

from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklearn_graphopt._utils._estimator import fit_with_progress
from sklearn_graphopt._utils._tables._advice import warn_of_dependent_rows
from sklearn_graphopt._utils._tables._counts import count_samples
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._validation import check_real, feature_names
from sklearn_graphopt._utils._warnings import warn
from sklearn_graphopt.covariance._moments._even_noise import with_even_noise
from sklearn_graphopt.covariance._problem._errors import check_variances
from sklearn_graphopt.covariance._selection._base import BaseChosenPenalty
from sklearn_graphopt.covariance._selection._searches._criterion import ExtendedBIC
from sklearn_graphopt.covariance._selection._searches._grid import Grid
from sklearn_graphopt.covariance._selection._searches._information import (
    CriterionPath,
    search_criterion,
)
from sklearn_graphopt.covariance._selection._searches._wide import WideExtendedBIC
from sklearn_graphopt.covariance._solvers._auto import solve_by_fastest_method
from sklearn_graphopt.covariance._solvers._path import PathSolver

# An error of this much in a criterion is far less than the cost of one edge, and gets no warning.
_NEGLIGIBLE_CRITERION = 0.1
# Each step then lowers the penalty by about a tenth.
_AUTO_GRID_SIZE = 50


class GraphicalLassoIC(BaseChosenPenalty):
    """A graphical lasso that chooses its penalty by BIC or extended BIC.

    Each penalty proposes a graph with E edges. With P the unpenalised maximum-likelihood fit on
    that graph, the chosen penalty minimises::

        -n (log det P - tr(S P)) + E log n + 4 gamma E log p

    The result is the penalised fit at that penalty. A choice at the edge of the grid warns. In P,
    duplicate columns count as having a correlation of 1 - 1e-6.

    It has the hand-overs of :class:`GraphicalLasso`. `handovers_` covers the path and its refits
    as well as the final fit, which alone `n_iter_` and `costs_` describe.

    Parameters
    ----------
    alphas : "auto", int or array-like of shape (n_alphas,), default="auto"
        The positive penalties to try, or the number in a geometric grid from the one that gives
        the empty graph down to a hundredth of it. That grid is abandoned once the criterion has
        risen for five graphs in a row, or a graph is too dense to fit without a penalty. "auto"
        starts from such a grid, goes on below it if the criterion still falls, and splits the steps
        that may hide a better graph or that add many edges. It refits only graphs that can win.
    gamma : float, default=0.5
        The extra cost of an edge, from 0 to 1. 0 gives BIC, which finds too many edges unless
        there are far more samples than variables.
    covariance : str, default=None
        If "precomputed", `fit` takes a covariance matrix, which may be singular or indefinite.
        "nonparanormal", "spearman" and "kendall" estimate a correlation from ranks, for data that
        are Gaussian after an increasing map of each column. "polychoric" is for ordinal and binary
        answers, as in :func:`~sklearn_graphopt.covariance.polychoric_correlation`. With these four
        the model is one of normal scores, and ordered categoricals are accepted.
    n_samples : float or "effective", default=None
        The number of independent samples, which a precomputed covariance needs. None counts the
        rows by their weights, less what gaps and coarse answers lose. "effective" also allows for
        the likeness of neighbouring rows, as in a time series, and for unequal weights.
    tol : float, default=1e-4
        The duality gap to reach: a bound on how far the objective is above its minimum.
    max_iter : int, default=100
        The most iterations. If they run out, a `ConvergenceWarning` gives the gap that was reached,
        and the precision is still positive definite.
    verbose : bool or int, default=False
        Print a line for each penalty, and from 2 for each iteration.
    assume_centered : bool, default=False
        If True, the mean is taken to be zero.
    penalize_diagonal : bool, default=False
        Penalise the diagonal of the precision too, as R's glasso and huge do. If False, the
        diagonal of a matrix `alpha` is not used.
    warm_start : bool, default=False
        Start the final fit from the last one.
    missing : {"raise", "auto", "pairwise", "em"}, default="auto"
        What to do with NaN in X. "em" maximises the penalised likelihood of the values that are
        there, by expectation-maximisation. "pairwise" takes each correlation from the rows that
        have both values, which is quicker, and less accurate if columns are strongly correlated or
        the gaps depend on the data. "auto" is "em" for up to 500 columns with `covariance=None`.
    standardize : bool, default=False
        Apply the penalty on the scale of correlations, so that the graph does not depend on the
        units of the columns. The fitted model is still in the units of the data.
    penalty_weights : array-like of shape (n_features, n_features), default=None
        A symmetric matrix that multiplies the penalty. 0 leaves a pair unpenalised, and `inf`
        forbids its edge. With `standardize` it applies on the scale of correlations.
    n_jobs : int, default=None
        The number of penalties to solve at once, on threads unless joblib is configured otherwise.
        With `alphas="auto"`, at most four are.
    handover : bool, default=True
        Let another algorithm take over where this one is slow or stuck. If False, only the one
        that was chosen runs.
    sparse_output : bool, default=False
        Store `precision_` and `covariance_` as `csr_array`, as :class:`GraphicalLasso` does. From
        1,000 columns without gaps or `penalty_weights`, no matrix of all pairs is formed, and the
        search ends at the penalty below which the inverse does not stay sparse.

    Attributes
    ----------
    alpha_ : float
        The chosen penalty: among equals, the lowest.
    alphas_ : ndarray of shape (n_tried,)
        The penalties that were tried, in decreasing order.
    criterion_ : ndarray of shape (n_tried,)
        Their criteria: `inf` where the penalised or the unpenalised fit has no optimum. Where
        `refitted_` is false it is a lower bound, which proves that the graph is not the best.
    refitted_ : ndarray of bool of shape (n_tried,)
        Whether the criterion is exact, as it always is at `alpha_`.
    n_edges_ : ndarray of shape (n_tried,)
        The sizes of their graphs: -1 where the penalised fit has no optimum.
    n_samples_ : float
        The number of samples that was used.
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
        The objective of `precision_` at `alpha_` is at most this far above the minimum.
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
    GraphicalLasso : Fits with a given penalty.
    GraphicalLassoCV : Chooses `alpha` by held-out likelihood.
    GraphicalLassoStARS : Chooses `alpha` by the stability of the graph.

    References
    ----------
    Foygel and Drton (2010), "Extended Bayesian information criteria for Gaussian graphical models".

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_graphopt import GraphicalLassoIC
    >>> X = np.random.default_rng(0).normal(size=(500, 8))
    >>> X[:, 1] += X[:, 0]
    >>> np.argwhere(GraphicalLassoIC().fit(X).adjacency_.toarray()).tolist()
    [[0, 1], [1, 0]]
    """

    _n_matrices = 12
    n_samples_: Any

    def __init__(
        self,
        *,
        alphas: Any = "auto",
        gamma: float = 0.5,
        covariance: str | None = None,
        n_samples: float | str | None = None,
        tol: float = 1e-4,
        max_iter: int = 100,
        verbose: bool | int = False,
        assume_centered: bool = False,
        penalize_diagonal: bool = False,
        warm_start: bool = False,
        missing: str = "auto",
        standardize: bool = False,
        penalty_weights: Any = None,
        n_jobs: int | None = None,
        handover: bool = True,
        sparse_output: bool = False,
    ) -> None:
        self.alphas = alphas
        self.gamma = gamma
        self.covariance = covariance
        self.n_samples = n_samples
        self.tol = tol
        self.max_iter = max_iter
        self.verbose = verbose
        self.assume_centered = assume_centered
        self.penalize_diagonal = penalize_diagonal
        self.warm_start = warm_start
        self.missing = missing
        self.standardize = standardize
        self.penalty_weights = penalty_weights
        self.n_jobs = n_jobs
        self.handover = handover
        self.sparse_output = sparse_output

    @fit_with_progress
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Choose the penalty, and fit with it.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The samples, or their covariance if `covariance="precomputed"`.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            How many samples each row stands for. Whole weights act as repeated rows.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        max_iter = self._checked_max_iter()
        solver = partial(solve_by_fastest_method, max_iter=max_iter, settle_edges=True)
        check_real(self.gamma, "gamma")
        table = self._validated(X, sample_weight)
        path = self._path_solver(table, solver)
        moments = with_even_noise(self._moments(table, path), table)
        S = moments.S
        check_variances(S.diagonal(), feature_names(self), may_penalise=False)
        samples = None if self.covariance == "precomputed" else table
        n = count_samples(self.n_samples, samples, moments.efficiency)
        if self.n_samples is None:
            warn_of_dependent_rows(table)
        grid = Grid.for_search(self.alphas, S, path, auto_size=_AUTO_GRID_SIZE)

        proposer = replace(path, solver=partial(solver, extras_if_small=False))
        criterion = WideExtendedBIC if self._is_wide(table) else ExtendedBIC
        found = search_criterion(criterion(S, n, self.gamma, path, proposer), grid, self.n_jobs)
        self._check_path(found, n)
        self.alphas_ = found.alphas
        self.criterion_ = found.criteria
        self.refitted_ = found.is_exact
        self.n_edges_ = found.n_edges
        self.alpha_ = float(found.alphas[found.best])
        self._warn_if_limited(table, path, grid, found.best)
        self.n_samples_ = n
        self._store_chosen(moments, self._solve_chosen(moments, path), found.fits)
        return self

    def _upgrade_from_format_2(self) -> None:
        super()._upgrade_from_format_2()
        if hasattr(self, "alpha_"):
            self.n_samples_ = self.n_samples  # None if it came from the rows, which were not kept
            self.refitted_ = np.ones(len(self.criterion_), dtype=bool)

    def _check_path(self, path: CriterionPath, n: float) -> None:
        """Raise if there is nothing to choose from, and warn if the criteria are inexact."""
        if path.criteria.min() == np.inf:
            raise ValueError(
                "Every penalty gives a graph that is too dense to fit without a penalty from so "
                "few samples, or one that joins collinear columns. Try larger values in alphas."
            )
        if path.worst_gap > max(self.tol, _NEGLIGIBLE_CRITERION / n):
            warn(
                f"Some fits on the path stopped at a duality gap of {path.worst_gap:.3e}, so their "
                "criteria may be too high. Increase max_iter.",
                ConvergenceWarning,
            )

    def _warn_if_limited(self, table: Table, path: PathSolver, grid: Grid, best: int) -> None:
        """Warn if the best penalty lies next to one that could not be judged."""
        if best + 1 < len(self.criterion_) and self.criterion_[best + 1] == np.inf:
            cure = "Drop collinear columns, or use GraphicalLassoStARS."
            if self._is_wide(table):
                cure = "Below it the inverse may not stay sparse: try sparse_output=False."
            warn(
                f"The chosen alpha, {self.alpha_:.3g}, is the last whose graph can be fitted "
                f"without a penalty. {cure}"
            )
        elif len(grid.alphas) > 1:
            at_top = best == 0 and not grid.is_open
            at_bottom = self.alpha_ == grid.extended()[-1]
            self._warn_at_edge(table, path, self.n_edges_[best], at_top=at_top, at_bottom=at_bottom)
