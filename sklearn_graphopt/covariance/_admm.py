"""The graphical lasso by ADMM or by alternating linearisation, as an estimator."""

from functools import partial
from typing import Any

from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._validation import check_option
from sklearn_graphopt.covariance._base import BaseNamedMethod
from sklearn_graphopt.covariance._solvers._admm._iteration import solve_by_admm
from sklearn_graphopt.covariance._solvers._supervisor import DEFAULT_MAX_ITER


class GraphicalLassoADMM(BaseNamedMethod):
    """The graphical lasso by ADMM, or by alternating linearisation.

    Each iteration takes one eigendecomposition and one soft threshold. Step sizes adapt by
    themselves, so there is none to tune.

    Its speed depends on the condition number of the solution. If after 300 iterations its rate
    shows that it would not reach `tol` in 2,000 (or `max_iter`, if more), or if rounding stops it,
    it hands over to "block_coordinate_ascent": the sweeps of :class:`GraphicalLassoBCD`, with their
    own hand-overs. `n_finishing_iter_` counts the iterations of them all.

    Parameters
    ----------
    alpha : float or array-like of shape (n_features, n_features), default=0.01
        The penalty, in the units of the covariance: the larger, the fewer edges. A symmetric matrix
        gives each pair its own; there `inf` forbids an edge and 0 leaves it unpenalised.
    variant : {"admm", "linearized"}, default="admm"
        The alternating direction method of multipliers, or the alternating linearisation method.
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
    GraphicalLassoProjectedGradient : Another method that updates the whole matrix at once.

    References
    ----------
    Boyd, Parikh, Chu, Peleato and Eckstein (2011), "Distributed optimization and statistical
    learning via the alternating direction method of multipliers".

    Scheinberg, Ma and Goldfarb (2010), "Sparse inverse covariance selection via alternating
    linearization methods".

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from sklearn.preprocessing import scale
    >>> from sklearn_graphopt import GraphicalLassoADMM
    >>> model = GraphicalLassoADMM(alpha=0.5).fit(scale(load_wine().data))
    >>> model.adjacency_.nnz // 2, model.n_finishing_iter_
    (12, 0)
    """

    def __init__(
        self,
        alpha: Any = 0.01,
        *,
        variant: str = "admm",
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
        self.variant = variant

    def _fit(self, table: Table, max_iter: int) -> None:
        check_option(self.variant, "variant", ("admm", "linearized"))
        linearized = self.variant == "linearized"
        self._fit_by_blocks(table, partial(solve_by_admm, max_iter=max_iter, linearized=linearized))
