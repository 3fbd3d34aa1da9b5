"""The graphical lasso with its penalty chosen by cross-validation."""

from dataclasses import replace
from functools import partial
from typing import Any, Self

from sklearn import get_config
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from sklearn_graphopt._utils._estimator import fit_with_progress
from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._tables._advice import warn_of_dependent_rows
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import check_integer, feature_names
from sklearn_graphopt._utils._warnings import warn
from sklearn_graphopt.covariance._base import with_checked_options
from sklearn_graphopt.covariance._moments._recipe import Moments
from sklearn_graphopt.covariance._problem._errors import check_variances
from sklearn_graphopt.covariance._selection._base import BaseChosenPenalty, warn_of_wide_table
from sklearn_graphopt.covariance._selection._searches._cv import (
    FoldScorer,
    FoldSearch,
    search_grids,
)
from sklearn_graphopt.covariance._selection._searches._descent import Descent
from sklearn_graphopt.covariance._selection._searches._grid import Grid
from sklearn_graphopt.covariance._selection._searches._resampling import (
    Fold,
    condensed,
    is_scattered,
    make_folds,
)
from sklearn_graphopt.covariance._selection._searches._wide import (
    WideFoldScorer,
    wide_moments_of_folds,
)
from sklearn_graphopt.covariance._solvers._auto import solve_by_fastest_method
from sklearn_graphopt.covariance._solvers._blocks._wide_path import WidePathSolver
from sklearn_graphopt.covariance._solvers._path import PathSolver

_CURE_FOR_DEPENDENT_ROWS = "Hold out blocks of consecutive rows, as cv=5 does."


class GraphicalLassoCV(BaseChosenPenalty):
    """A graphical lasso that chooses its penalty by held-out likelihood.

    A drop-in for :class:`sklearn.covariance.GraphicalLassoCV`, with the same grids. The choice is
    made only among penalties that were solved to `tol` in every fold. A column that is constant in
    a fold's training rows, or has no value there, is left out of that fold with a warning. A choice
    at the edge of the grid gets a warning too.

    It has the hand-overs of :class:`GraphicalLasso`. `handovers_` covers the fits in the folds
    as well as the final fit, which alone `n_iter_` and `costs_` describe.

    Parameters
    ----------
    alphas : int or array-like of shape (n_alphas,), default=4
        The number of penalties in each grid, or the positive penalties to try.
    n_refinements : int, default=4
        The number of grids, each around the best penalty so far. Unused if `alphas` is a list.
    cv : int, cross-validation generator or iterable, default=None
        The folds, as for :func:`sklearn.model_selection.check_cv`. None means 5.
    tol : float, default=1e-4
        The duality gap to reach: a bound on how far the objective is above its minimum.
    enet_tol : float, default=1e-4
        The loosest tolerance for a column's lasso with `mode="cd"`. The solver tightens it as the
        sweeps settle, so it does not limit the accuracy of the result.
    max_iter : int, default=100
        The most iterations. If they run out, a `ConvergenceWarning` gives the gap that was reached,
        and the precision is still positive definite.
    mode : {"cd", "lars"}, default="cd"
        How each column's lasso is solved: by coordinate descent, helped by conjugate gradients and
        exact solves on its support, or by least angle regression. Both reach the same optimum,
        and "cd" is faster.
    n_jobs : int, default=None
        The number of folds to solve at once, on threads unless joblib is configured otherwise.
    verbose : bool or int, default=False
        At 1 print each fold and refinement; higher values each penalty, then each iteration.
    eps : float, default=machine epsilon
        Accepted for compatibility with scikit-learn. It has no effect: no diagonal is perturbed.
    assume_centered : bool, default=False
        If True, the mean is taken to be zero.
    penalize_diagonal : bool, default=False
        Penalise the diagonal of the precision too, as R's glasso and huge do. If False, the
        diagonal of a matrix `alpha` is not used.
    warm_start : bool, default=False
        Start the final fit from the last one. The folds never are: it has seen their test rows.
    covariance : {"nonparanormal", "spearman", "kendall", "polychoric"}, default=None
        Estimate a correlation from ranks, as in :class:`GraphicalLasso`. Each fit ranks only the
        rows that it is given.
    missing : {"raise", "auto", "pairwise", "em"}, default="raise"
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
    handover : bool, default=True
        Let another algorithm take over where this one is slow or stuck. If False, only the one
        that was chosen runs.
    sparse_output : bool, default=False
        Store `precision_` and `covariance_` as `csr_array`, as :class:`GraphicalLasso` does. From
        1,000 columns without gaps or `penalty_weights`, no matrix of all pairs is formed, unless a
        dense fit is needed. The search spares the penalties past the peak of the score, and above
        4,000 columns it ends at the penalty below which the inverse does not stay sparse.

    Attributes
    ----------
    alpha_ : float
        The chosen penalty.
    cv_results_ : dict of ndarray
        "alphas" holds the penalties in decreasing order, and then 0 for comparison.
        "split(k)_test_score" holds the mean log-likelihood in fold k, or -inf where there is no
        optimum or none was sought. "mean_test_score" and "std_test_score" are over the folds that
        were not left out.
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
    GraphicalLassoIC : Chooses `alpha` by an information criterion.
    GraphicalLassoStARS : Chooses `alpha` by the stability of the graph.

    References
    ----------
    Friedman, Hastie and Tibshirani (2008), "Sparse inverse covariance estimation with the graphical
    lasso".

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.preprocessing import scale
    >>> from sklearn_graphopt import GraphicalLassoCV
    >>> model = GraphicalLassoCV().fit(scale(load_diabetes().data[:30]))
    >>> round(model.alpha_, 3)
    0.042
    """

    _takes_precomputed = False

    def __init__(
        self,
        *,
        alphas: Any = 4,
        n_refinements: int = 4,
        cv: Any = None,
        tol: float = 1e-4,
        enet_tol: float = 1e-4,
        max_iter: int = 100,
        mode: str = "cd",
        n_jobs: int | None = None,
        verbose: bool | int = False,
        eps: float = EPS,
        assume_centered: bool = False,
        penalize_diagonal: bool = False,
        warm_start: bool = False,
        covariance: str | None = None,
        missing: str = "raise",
        standardize: bool = False,
        penalty_weights: Any = None,
        handover: bool = True,
        sparse_output: bool = False,
    ) -> None:
        self.alphas = alphas
        self.n_refinements = n_refinements
        self.cv = cv
        self.tol = tol
        self.enet_tol = enet_tol
        self.max_iter = max_iter
        self.mode = mode
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.eps = eps
        self.assume_centered = assume_centered
        self.penalize_diagonal = penalize_diagonal
        self.warm_start = warm_start
        self.covariance = covariance
        self.missing = missing
        self.standardize = standardize
        self.penalty_weights = penalty_weights
        self.handover = handover
        self.sparse_output = sparse_output

    @fit_with_progress
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, **params: Any) -> Self:
        """Choose the penalty, and fit all of X with it.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The samples.
        y : array-like of shape (n_samples,), default=None
            Passed to the splitter only.
        sample_weight : array-like of shape (n_samples,), default=None
            How many samples each row stands for. Whole weights act as repeated rows that stay
            together in each fold. They weigh the training rows and the test rows.
        **params : dict
            Metadata for the splitter, such as `groups`. Needs
            `sklearn.set_config(enable_metadata_routing=True)`.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        solver = with_checked_options(
            solve_by_fastest_method, self.mode, self.enet_tol, self.max_iter, self.eps
        )
        table = self._validated(X, sample_weight)
        folds = make_folds(self.cv, table, X, y, self._splitter_params(params))
        path = self._path_solver(table, solver, mode=self.mode, enet_tol=self.enet_tol)
        in_folds = replace(path, solver=partial(solver, history_if_small=False))
        moments, search = self._moments_and_search(table, folds, in_folds)
        S = moments.S
        if not self.penalize_diagonal:
            check_variances(S.diagonal(), feature_names(self))
        if is_scattered(folds[0]):
            warn_of_dependent_rows(table, _CURE_FOR_DEPENDENT_ROWS)
        grid = Grid.of(self.alphas, S, path)
        n_refinements = check_integer(self.n_refinements, "n_refinements", 1)
        n_grids = 1 if grid.is_listed else n_refinements

        scores = search_grids(search, grid.alphas, n_grids)
        scores.warn_of_omissions(table)
        self.alpha_ = scores.best_alpha()
        self.cv_results_ = scores.as_results()
        self._warn_if_limited(table, path, S, scores.edge_of_best())
        self._store_chosen(moments, self._solve_chosen(moments, path), scores.fits())
        return self

    def get_metadata_routing(self) -> MetadataRouter:
        """Return the routing of `fit`'s metadata: `sample_weight` to itself, and the splitter's.

        Returns
        -------
        routing : MetadataRouter
            The routing information.
        """
        # Only a splitter object takes metadata, and check_cv would exhaust a generator of folds.
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        return router.add(
            splitter=self.cv if hasattr(self.cv, "split") else check_cv(),
            method_mapping=MethodMapping().add(caller="fit", callee="split"),
        )

    def _moments_and_search(
        self, table: Table, folds: list[Fold], path: PathSolver
    ) -> tuple[Moments, FoldSearch]:
        recipe = self._recipe()
        if not isinstance(path, WidePathSolver):
            # The choice can be so small a penalty that the fit shows the rounding of S.
            moments = self._moments(condensed(table) if self.covariance is None else table, path)
            return moments, FoldSearch(table, folds, FoldScorer(path, recipe), self.n_jobs)
        lowest = self._lowest_alpha()
        moments, caches = wide_moments_of_folds(recipe, table, folds, lowest, self.n_jobs)
        warn_of_wide_table(table, moments)
        scorer = WideFoldScorer(replace(path, is_trial=True), recipe, lowest, len(folds))
        if lowest is not None:
            return moments, FoldSearch(table, folds, scorer, self.n_jobs, caches)
        return moments, Descent(table, folds, scorer, self.n_jobs, caches, moments.S)

    def _splitter_params(self, params: dict[str, Any]) -> dict[str, Any]:
        if get_config()["enable_metadata_routing"]:
            return process_routing(self, "fit", **params).splitter.split
        if params:
            raise ValueError(
                f"Passing extra keyword arguments to {type(self).__name__}.fit is only supported "
                "if enable_metadata_routing=True, which sklearn.set_config sets. Got "
                f"{sorted(params)}."
            )
        return {}

    def _warn_if_limited(self, table: Table, path: PathSolver, S: Floats, edge: str) -> None:
        """Warn if the best penalty is the "highest" or the "lowest" of the grid."""
        if not edge:
            return
        if self.alpha_ >= path.largest_useful_alpha(S):
            advice = "It gives the empty graph: the data show no dependence."
            if path.weights is not None:
                advice = "It gives no penalised edge: the data show no dependence that needs one."
        elif edge == "highest":
            advice = "Try larger values in alphas."
        elif self._is_collinear(table):
            advice = "The collinear columns drive it down, and fill the graph. Drop the redundant."
        else:
            advice = "Try smaller values in alphas."
        warn(f"The chosen alpha, {self.alpha_:.3g}, is at the edge of the grid. {advice}")
