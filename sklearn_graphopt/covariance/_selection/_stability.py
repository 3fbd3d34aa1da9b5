"""The graphical lasso with its penalty chosen by the stability of its graph."""

from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning, FitFailedWarning
from sklearn.utils import check_random_state

from sklearn_graphopt._utils._estimator import fit_with_progress
from sklearn_graphopt._utils._tables._advice import warn_of_dependent_rows
from sklearn_graphopt._utils._tables._counts import typical_pair_efficiency
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Mask
from sklearn_graphopt._utils._validation import (
    check_integer,
    check_option,
    check_real,
    feature_names,
)
from sklearn_graphopt._utils._warnings import warn
from sklearn_graphopt.covariance._moments._recipe import Moments
from sklearn_graphopt.covariance._problem._errors import check_variances
from sklearn_graphopt.covariance._selection._base import BaseChosenPenalty
from sklearn_graphopt.covariance._selection._searches._grid import Grid
from sklearn_graphopt.covariance._selection._searches._resampling import Subsample, draw_subsamples
from sklearn_graphopt.covariance._selection._searches._stability import (
    GraphFinder,
    StabilityPath,
    StabilitySearch,
    Threshold,
)
from sklearn_graphopt.covariance._selection._searches._wide import WideGraphFinder
from sklearn_graphopt.covariance._selection._significance import critical_correlation
from sklearn_graphopt.covariance._solvers._auto import solve_by_fastest_method
from sklearn_graphopt.covariance._solvers._blocks._wide_path import WidePathSolver
from sklearn_graphopt.covariance._solvers._path import PathSolver

# A correlation is clear if unrelated columns give one as large in under this share of tables.
_CLEAR_LEVEL = 1e-3
# A graph of at most this many edges is cut short if this share of the columns have such a
# correlation, and no edge. Ordinary small tables, such as the wine data, give a few edges more.
_NEARLY_EMPTY = 2
_NOTABLE_SHARE = 1 / 3

# That of R's huge.
_USUAL_THRESHOLD = 0.1
# The instability is a mean over all pairs, but a sparse graph has only a few edges for each column.
# This allows each about one false edge in a subsample. Two or three fill in the inverse.
_WIDE_THRESHOLD_TIMES_COLUMNS = 5
# That holds once a column has this many partners by chance. At higher penalties the instability
# comes from true edges as they appear, and passes.
_CHANCE_PARTNERS = 0.1

# Each step then lowers the penalty by about a quarter, and costs a fit on every subsample.
_AUTO_GRID_SIZE = 19
_CURE_FOR_DEPENDENT_ROWS = (
    "Use GraphicalLassoIC(n_samples='effective'), or set subsample_size=0.5 and pass groups that "
    "mark long blocks of rows."
)


class GraphicalLassoStARS(BaseChosenPenalty):
    """A graphical lasso that chooses the least penalty at which its graph is still stable.

    Each penalty is fitted on many subsamples. With q the share of them in which a pair is an edge,
    the instability is the mean of 4 q (1 - q) over all pairs. Going down from the empty graph, the
    search stops before that reaches `threshold`. It aims to miss no edge, so it finds more than
    :class:`GraphicalLassoIC`; `edge_frequencies_` says which to trust.

    It has the hand-overs of :class:`GraphicalLasso`. `handovers_` covers the fits on subsamples
    as well as the final fit, which alone `n_iter_` and `costs_` describe.

    Parameters
    ----------
    alphas : "auto", int or array-like of shape (n_alphas,), default="auto"
        The positive penalties to try, or the number in a geometric grid from the one that gives
        the empty graph down to a hundredth of it. "auto" starts from such a grid, goes beyond it
        if it must, and splits the steps that multiply the edges.
    threshold : "auto" or float, default="auto"
        The instability to stay below, between 0 and 1. "auto" is 0.1. Among p columns that allows
        each p / 40 false edges in a subsample. So where `sparse_output` forms no matrix of all
        pairs, and `alphas` is no list, it is 5 / p at the penalties that chance covariances reach.
    n_subsamples : int, default=20
        The number of subsamples, each drawn without replacement.
    subsample_size : int or float, default=None
        The rows in each, or their share of all rows. None means 10 sqrt(n), or 0.8 n up to n = 144.
        With whole weights it counts the samples that the rows stand for, and with `groups` those.
    covariance : {"nonparanormal", "spearman", "kendall", "polychoric"}, default=None
        Estimate a correlation from ranks, as in :class:`GraphicalLasso`. Each fit ranks only the
        rows that it is given.
    tol : float, default=1e-4
        The duality gap to reach: a bound on how far the objective is above its minimum.
    max_iter : int, default=100
        The most iterations. If they run out, a `ConvergenceWarning` gives the gap that was reached,
        and the precision is still positive definite.
    n_jobs : int, default=None
        The number of subsamples to solve at once, on threads unless joblib is configured otherwise.
    verbose : bool or int, default=False
        Print a line for each subsample and penalty, and from 3 for each iteration.
    assume_centered : bool, default=False
        If True, the mean is taken to be zero.
    penalize_diagonal : bool, default=False
        Penalise the diagonal of the precision too, as R's glasso and huge do. If False, the
        diagonal of a matrix `alpha` is not used.
    warm_start : bool, default=False
        Start the final fit from the last one.
    random_state : int or RandomState, default=None
        Draws the subsamples.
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
    handover : bool, default=True
        Let another algorithm take over where this one is slow or stuck. If False, only the one
        that was chosen runs.
    sparse_output : bool, default=False
        Store `precision_` and `covariance_` as `csr_array`, as :class:`GraphicalLasso` does. From
        1,000 columns without gaps or `penalty_weights`, no matrix of all pairs is formed, unless a
        dense fit is needed. Above 4,000 columns the search ends at the penalty below which the
        inverse does not stay sparse.

    Attributes
    ----------
    alpha_ : float
        The chosen penalty.
    alphas_ : ndarray of shape (n_tried,)
        The penalties that were tried, in decreasing order.
    instability_ : ndarray of shape (n_tried,)
        Their instabilities. Penalties below the first that is unstable are left out.
    edge_frequencies_ : csr_array of shape (n_features, n_features)
        The share of the subsamples in which each pair is an edge at `alpha_`.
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
    GraphicalLassoIC : Chooses `alpha` by an information criterion.

    References
    ----------
    Liu, Roeder and Wasserman (2010), "Stability approach to regularization selection (StARS) for
    high dimensional graphical models".

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_graphopt import GraphicalLassoStARS
    >>> X = np.random.default_rng(0).normal(size=(500, 8))
    >>> X[:, 1] += X[:, 0]
    >>> float(GraphicalLassoStARS(random_state=0).fit(X).edge_frequencies_[0, 1])
    1.0
    """

    _takes_precomputed = False

    def __init__(
        self,
        *,
        alphas: Any = "auto",
        threshold: float | str = "auto",
        n_subsamples: int = 20,
        subsample_size: float | None = None,
        covariance: str | None = None,
        tol: float = 1e-4,
        max_iter: int = 100,
        n_jobs: int | None = None,
        verbose: bool | int = False,
        assume_centered: bool = False,
        penalize_diagonal: bool = False,
        warm_start: bool = False,
        random_state: Any = None,
        missing: str = "auto",
        standardize: bool = False,
        penalty_weights: Any = None,
        handover: bool = True,
        sparse_output: bool = False,
    ) -> None:
        self.alphas = alphas
        self.threshold = threshold
        self.n_subsamples = n_subsamples
        self.subsample_size = subsample_size
        self.covariance = covariance
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.assume_centered = assume_centered
        self.penalize_diagonal = penalize_diagonal
        self.warm_start = warm_start
        self.random_state = random_state
        self.missing = missing
        self.standardize = standardize
        self.penalty_weights = penalty_weights
        self.handover = handover
        self.sparse_output = sparse_output

    @fit_with_progress
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, *, groups: Any = None) -> Self:
        """Choose the penalty, and fit all of X with it.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The samples.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            How many samples each row stands for. Whole weights act as repeated rows. If any is not
            whole, all rows are drawn alike and keep their weights.
        groups : array-like of shape (n_samples,), default=None
            Rows with the same label are drawn together: those of one subject, or of one block of a
            time series.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        max_iter = self._checked_max_iter()
        solver = partial(solve_by_fastest_method, max_iter=max_iter, settle_edges=True)
        if isinstance(self.threshold, str):
            check_option(self.threshold, "threshold", ("auto",))
        else:
            check_real(self.threshold, "threshold", high=1, closed="right")
        table = self._validated(X, sample_weight, min_samples=3)
        n_subsamples = check_integer(self.n_subsamples, "n_subsamples", 2)
        random = check_random_state(self.random_state)
        subsamples = draw_subsamples(table, groups, self.subsample_size, n_subsamples, random)
        path = self._path_solver(table, solver)
        moments = self._moments(table, path)
        S = moments.S
        if not self.penalize_diagonal:
            check_variances(S.diagonal(), feature_names(self))
        if groups is None:
            warn_of_dependent_rows(table, _CURE_FOR_DEPENDENT_ROWS)
        grid = Grid.for_search(self.alphas, S, path, auto_size=_AUTO_GRID_SIZE)

        finder = GraphFinder(path, self._recipe())
        if isinstance(path, WidePathSolver):
            in_subsamples = replace(path, is_trial=True)
            finder = WideGraphFinder(
                in_subsamples, self._recipe(), self._lowest_alpha(), n_subsamples
            )
        threshold = self._threshold(table, S, subsamples)
        search = StabilitySearch(table, subsamples, finder, threshold, self.n_jobs)
        found = search.run(grid, cautious=grid.is_open and self._is_wide(table))
        self._check_path(found)
        self.alphas_ = np.array(found.alphas)
        self.instability_ = np.array(found.instability)
        self.alpha_ = found.alphas[found.best]
        self.edge_frequencies_ = found.frequencies.to_matrix(len(S))
        is_stable = self.instability_ < [threshold.at(alpha) for alpha in found.alphas]
        result = self._solve_chosen(moments, path)
        if not (found.failure and self._is_wide(table)):  # or else no lower penalty is of use
            self._warn_if_limited(table, path, result.n_edges, is_stable)
        self._store_chosen(moments, result, found.fits)
        # With weights the user may have meant to keep columns apart. The test needs all pairs.
        if path.weights is None and not (self._is_wide(table) or is_stable[-1]):
            self._warn_if_stopped_short(table, moments)
        return self

    def _threshold(self, table: Table, S: Any, subsamples: list[Subsample]) -> Threshold:
        if not isinstance(self.threshold, str):
            return Threshold(self.threshold)
        if not self._is_wide(table) or self._lowest_alpha() is not None:
            return Threshold(_USUAL_THRESHOLD)
        p, n = table.n_columns, np.mean([len(subsample.rows) for subsample in subsamples])
        chance = critical_correlation(_CHANCE_PARTNERS / (2 * p), float(n) - 2)
        among_chance = min(_WIDE_THRESHOLD_TIMES_COLUMNS / p, _USUAL_THRESHOLD)
        return Threshold(_USUAL_THRESHOLD, among_chance, float(chance * S.diagonal().mean()))

    def _check_path(self, path: StabilityPath) -> None:
        """Raise if there is nothing to choose from, and warn of fits that fell short."""
        if not path.instability:
            raise ValueError(f"StARS has no fit to choose from. {path.failure}")
        if path.failure:
            warn(f"StARS stopped early. {path.failure}", FitFailedWarning)
        n_unconverged = sum(not fit.gap <= self.tol for fit in path.fits)
        if n_unconverged:
            warn(
                f"{n_unconverged} fits on subsamples did not converge. Increase max_iter.",
                ConvergenceWarning,
            )

    def _warn_if_stopped_short(self, table: Table, moments: Moments) -> None:
        """Warn if instability ended the search while strong edges were still coming in.

        Edges of like strength appear at about the same penalty, each in some of the subsamples.
        Among few pairs that alone reaches the threshold, though a lower penalty is stable again.
        """
        n_edges, p = self.adjacency_.nnz // 2, table.n_columns
        if not 0 < n_edges <= _NEARLY_EMPTY:
            return
        is_alone = np.diff(self.adjacency_.indptr) == 0
        scale = np.sqrt(moments.S.diagonal())
        scale[scale == 0] = 1
        correlations = np.abs(moments.S - np.diag(moments.S.diagonal())) / np.outer(scale, scale)
        shares = table.row_shares()
        n = typical_pair_efficiency(moments.efficiency) / float(shares @ shares)
        is_linked = correlations.max(axis=1) > critical_correlation(_CLEAR_LEVEL / p**2, n - 2)
        n_left_out = np.count_nonzero(is_alone & is_linked)
        if n_left_out >= _NOTABLE_SHARE * p:
            warn(
                f"The chosen alpha, {self.alpha_:.3g}, gives only {n_edges} edge(s), and none to "
                f"{n_left_out} columns that are clearly correlated with others: the first edges "
                "to appear are already unstable. Increase threshold, or use GraphicalLassoIC."
            )

    def _warn_if_limited(
        self, table: Table, path: PathSolver, n_edges: int, is_stable: Mask
    ) -> None:
        """Warn if no edge is stable, or if the grid does not reach across the threshold."""
        n_free, _ = path.edge_range(self.n_features_in_)
        if n_edges <= n_free and not is_stable[-1]:
            graph = "only the unpenalised edges" if n_edges else "the empty graph"
            # Between subsamples, strongly correlated columns all change their variances together.
            other_cure = " If columns are strongly correlated, set standardize=True."
            if self.standardize or self.covariance is not None:
                other_cure = ""
            warn(
                f"The chosen alpha, {self.alpha_:.3g}, gives {graph}: the first edges to appear "
                "are already unstable. That is common with few variables. Increase threshold, or "
                f"use GraphicalLassoIC.{other_cure}"
            )
        self._warn_at_edge(table, path, n_edges, at_top=not is_stable[0], at_bottom=is_stable[-1])
