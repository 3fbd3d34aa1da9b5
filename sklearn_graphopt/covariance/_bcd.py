"""The graphical lasso by block coordinate ascent on its dual, as an estimator."""

from functools import partial
from typing import Any

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._validation import check_option
from sklearn_graphopt.covariance._base import with_checked_options
from sklearn_graphopt.covariance._graphical_lasso import GraphicalLasso
from sklearn_graphopt.covariance._problem._problem import Solver
from sklearn_graphopt.covariance._solvers._bcd._ascent import solve_by_bcd
from sklearn_graphopt.covariance._solvers._bcd._lasso_kernel import Method
from sklearn_graphopt.covariance._solvers._blocks._wide_block import WideSolvers


class GraphicalLassoBCD(GraphicalLasso):
    """The graphical lasso by block coordinate ascent on its dual.

    Each iteration is a sweep that updates every column of the covariance by a lasso regression, or
    by the quadratic programme of which that is the dual.

    It has two hand-overs. From iteration 26 on, an iteration may begin with a step of "newton" on
    the dual. If rounding stops the sweeps short of `tol`, "iterative_refinement" goes on in higher
    precision, as one more iteration. With `handover=False` there are only sweeps. Unlike
    :class:`GraphicalLasso`, it never turns to projected gradient.

    Parameters
    ----------
    alpha : float or array-like of shape (n_features, n_features), default=0.01
        The penalty, in the units of the covariance: the larger, the fewer edges. A symmetric matrix
        gives each pair its own; there `inf` forbids an edge and 0 leaves it unpenalised.
    mode : {"cd", "lars"}, default="cd"
        How each column's lasso is solved: by coordinate descent, helped by conjugate gradients and
        exact solves on its support, or by least angle regression. Both reach the same optimum,
        and "cd" is faster.
    covariance : str, default=None
        If "precomputed", `fit` takes a covariance matrix, which may be singular or indefinite.
        "nonparanormal", "spearman" and "kendall" estimate a correlation from ranks, for data that
        are Gaussian after an increasing map of each column. "polychoric" is for ordinal and binary
        answers, as in :func:`~sklearn_graphopt.covariance.polychoric_correlation`. With these four
        the model is one of normal scores, and ordered categoricals are accepted.
    tol : float, default=1e-4
        The duality gap to reach: a bound on how far the objective is above its minimum.
    enet_tol : float, default=1e-4
        The loosest tolerance for a column's lasso with `mode="cd"`. The solver tightens it as the
        sweeps settle, so it does not limit the accuracy of the result.
    max_iter : int, default=100
        The most iterations. If they run out, a `ConvergenceWarning` gives the gap that was reached,
        and the precision is still positive definite.
    verbose : bool or int, default=False
        Print the objective and the gap at each iteration, which takes extra time.
    eps : float, default=machine epsilon
        Accepted for compatibility with scikit-learn. It has no effect: no diagonal is perturbed.
    assume_centered : bool, default=False
        If True, the mean is taken to be zero.
    penalize_diagonal : bool, default=False
        Penalise the diagonal of the precision too, as R's glasso and huge do. If False, the
        diagonal of a matrix `alpha` is not used.
    warm_start : bool, default=False
        Start from the last fit, if it had as many variables. The optimum is the same.
    sparse_output : bool, default=False
        Store `precision_` and `covariance_` as `csr_array`. From samples without gaps and a single
        `alpha`, memory then grows with X and the sizeable entries of the covariance. If those do
        not fit, a `ValueError` names an `alpha` at which they do.
    n_jobs : int, default=None
        The number of connected components to solve at once, or of strips of X'X to compute, on
        threads unless joblib is configured otherwise. If one large dense component is most of the
        work, this many threads share it.
    subproblem : {"lasso", "box_qp"}, default="lasso"
        "box_qp" finds each column y as the minimiser of y' inv(W) y within alpha of that column of
        S, by an active-set method whose iterates stay in that box. It does not use `mode`.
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
        The objective of `precision_` is at most this far above the minimum.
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
    GraphicalLasso : The same optimum, by whichever method is fastest.
    GraphicalLassoPrimal : Updates the columns of the precision in place of the covariance's.

    References
    ----------
    Friedman, Hastie and Tibshirani (2008), "Sparse inverse covariance estimation with the graphical
    lasso".

    Banerjee, El Ghaoui and d'Aspremont (2008), "Model selection through sparse maximum likelihood
    estimation for multivariate Gaussian or binary data".

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from sklearn.preprocessing import scale
    >>> from sklearn_graphopt import GraphicalLassoBCD
    >>> model = GraphicalLassoBCD(alpha=0.5, subproblem="box_qp").fit(scale(load_wine().data))
    >>> model.adjacency_.nnz // 2, model.dual_gap_ < 1e-4
    (12, True)
    """

    def __init__(
        self,
        alpha: Any = 0.01,
        *,
        mode: str = "cd",
        covariance: str | None = None,
        tol: float = 1e-4,
        enet_tol: float = 1e-4,
        max_iter: int = 100,
        verbose: bool | int = False,
        eps: float = EPS,
        assume_centered: bool = False,
        penalize_diagonal: bool = False,
        warm_start: bool = False,
        sparse_output: bool = False,
        n_jobs: int | None = None,
        subproblem: str = "lasso",
        missing: str = "auto",
        standardize: bool = False,
        handover: bool = True,
    ) -> None:
        super().__init__(
            alpha,
            mode=mode,
            covariance=covariance,
            tol=tol,
            enet_tol=enet_tol,
            max_iter=max_iter,
            verbose=verbose,
            eps=eps,
            assume_centered=assume_centered,
            penalize_diagonal=penalize_diagonal,
            warm_start=warm_start,
            sparse_output=sparse_output,
            n_jobs=n_jobs,
            missing=missing,
            standardize=standardize,
            handover=handover,
        )
        self.subproblem = subproblem

    def _solver(self) -> Solver:
        check_option(self.subproblem, "subproblem", ("lasso", "box_qp"))
        solver = with_checked_options(
            solve_by_bcd, self.mode, self.enet_tol, self.max_iter, self.eps
        )
        return solver if self.subproblem == "lasso" else partial(solver, method=Method.BOX)

    def _wide_solvers(self, solver: Solver) -> WideSolvers:
        if self.subproblem == "lasso":
            return super()._wide_solvers(solver)
        return WideSolvers(solver, sweeps=None)
