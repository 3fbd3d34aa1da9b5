"""Partial correlations with p-values and intervals, and a graph with few false edges."""

from functools import partial
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array
from sklearn.utils.validation import check_is_fitted

from sklearn_graphopt._utils._estimator import fit_with_progress
from sklearn_graphopt._utils._solver import count_handovers
from sklearn_graphopt._utils._tables._advice import (
    warn_of_collinear_columns,
    warn_of_dependent_rows,
)
from sklearn_graphopt._utils._tables._counts import count_samples, typical_pair_efficiency
from sklearn_graphopt._utils._tables._pairwise import made_definite
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt._utils._validation import check_real
from sklearn_graphopt.covariance._base import BaseGraphicalLasso
from sklearn_graphopt.covariance._inference._correction import (
    debiased_partial_correlation,
    discoveries,
    intervals,
    p_values,
    standard_errors,
)
from sklearn_graphopt.covariance._inference._evidence import evidence_of
from sklearn_graphopt.covariance._inference._solvers._reweighting import (
    penalty_units,
    solve_by_reweighting,
)
from sklearn_graphopt.covariance._inference._tails import tail_inflation
from sklearn_graphopt.covariance._moments._even_noise import with_even_noise
from sklearn_graphopt.covariance._moments._input import require_matrices
from sklearn_graphopt.covariance._moments._recipe import Moments
from sklearn_graphopt.covariance._problem._errors import check_variances
from sklearn_graphopt.covariance._problem._full_problem import FullProblem
from sklearn_graphopt.covariance._solvers._auto import solve_by_fastest_method


class DebiasedGraphicalLasso(BaseGraphicalLasso):
    """A p-value and an interval for each partial correlation, and the graph of the discoveries.

    It fits a sparse precision P to the correlation matrix S, by a graphical lasso that is repeated
    twice with less penalty on the clear edges. What shrinkage is left is removed by::

        T = 2 P - P S P

    The partial correlations of T are close to Gaussian about the true ones, if each variable has
    far fewer neighbours than there are samples. There may be more variables than samples. The
    standard errors allow for gaps, ranks, coarse answers and heavy tails. Skewed columns and
    outliers cost discoveries, which `covariance="nonparanormal"` wins back. Nothing depends on the
    units of the columns.

    T is dense and need not be positive definite. So `precision_` is P, and `score`, `transform`,
    `predict` and `mahalanobis` use that. They do not depend on `fdr`.

    Parameters
    ----------
    fdr : float, default=0.1
        The false discovery rate, between 0 and 1: the expected share of the edges in `adjacency_`
        that are false.
    alpha : float, default=None
        The penalty of P: on the scale of partial correlations, or with fewer than two samples to a
        variable on that of correlations. None is sqrt(log p / n), for which the intervals were
        checked. With 0, and more samples than variables, the tests are Fisher's.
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
        Print a line for each iteration of each fit.
    assume_centered : bool, default=False
        If True, the mean is taken to be zero.
    missing : {"raise", "auto", "pairwise", "em"}, default="auto"
        What to do with NaN in X. "em" maximises the penalised likelihood of the values that are
        there, by expectation-maximisation. "pairwise" takes each correlation from the rows that
        have both values, which is quicker, and less accurate if columns are strongly correlated or
        the gaps depend on the data. "auto" is "em" for up to 500 columns with `covariance=None`.
    handover : bool, default=True
        Let another algorithm take over where this one is slow or stuck. If False, only the one
        that was chosen runs.

    Attributes
    ----------
    partial_correlation_ : ndarray of shape (n_features, n_features)
        The debiased correlation of each pair given all other variables. It is that of T to first
        order, and has no exact zeros. The diagonal is 1.
    p_values_ : ndarray of shape (n_features, n_features)
        Two-sided, for a partial correlation of zero, and not adjusted for the number of pairs. The
        diagonal is 1.
    adjacency_ : csr_array of shape (n_features, n_features)
        The pairs that Benjamini and Hochberg's procedure discovers at the rate `fdr`: symmetric,
        with an empty diagonal, weighted by absolute `partial_correlation_`.
    alpha_ : float
        The penalty that was used.
    n_samples_ : float
        The number of samples that was used.
    location_ : ndarray of shape (n_features,)
        The mean.
    quantiles_ : ndarray of shape (n_samples, n_features) or None
        With a covariance from ranks, the sorted columns of X, which map data to normal scores.
    covariance_ : ndarray of shape (n_features, n_features)
        The inverse of `precision_`.
    precision_ : ndarray of shape (n_features, n_features)
        P in the units of the data: sparse and positive definite. Its nonzero entries have passed no
        test, and are not the edges of `adjacency_`.
    dual_gap_ : float
        The objective of P is at most this far above the minimum of the last graphical lasso, with
        that fit's penalties. It says nothing of the coverage of the intervals.
    n_iter_ : int
        The iterations that the slowest block of variables took in the last fit.
    costs_ : list of (float, float)
        The objectives and gaps of the last fit, as in :class:`GraphicalLasso`.
    handovers_ : dict of str to int
        Each algorithm that took over, with the most iterations that it took on any part of the
        problem. It is empty if none did.
    n_features_in_ : int
        The number of variables.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of the variables, if X had string column names.

    See Also
    --------
    GraphicalLassoIC : Chooses a graph by an information criterion.
    sklearn_graphopt.model_selection.bootstrap_edges : Error bars for any learner, by resampling.
    sklearn_graphopt.graph.edge_table : The discoveries, with their p-values and intervals.

    References
    ----------
    Jankova and van de Geer (2015), "Confidence intervals for high-dimensional inverse covariance
    estimation".

    Fan, Feng and Wu (2009), "Network exploration via the adaptive LASSO and SCAD penalties".

    Benjamini and Hochberg (1995), "Controlling the false discovery rate: a practical and powerful
    approach to multiple testing".

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_graphopt import DebiasedGraphicalLasso
    >>> X = np.random.default_rng(0).normal(size=(500, 8))
    >>> X[:, 1] += X[:, 0]
    >>> model = DebiasedGraphicalLasso(fdr=0.05).fit(X)
    >>> np.argwhere(model.adjacency_.toarray()).tolist()
    [[0, 1], [1, 0]]
    >>> low, high = model.confidence_interval(0.95)
    >>> bool(low[0, 1] < 0.5**0.5 < high[0, 1])
    True
    """

    _n_matrices = 16
    # These are options of the other graphical lassos, and fixed here.
    standardize = True
    penalize_diagonal = False
    warm_start = False

    def __init__(
        self,
        *,
        fdr: float = 0.1,
        alpha: float | None = None,
        covariance: str | None = None,
        n_samples: float | str | None = None,
        tol: float = 1e-4,
        max_iter: int = 100,
        verbose: bool | int = False,
        assume_centered: bool = False,
        missing: str = "auto",
        handover: bool = True,
    ) -> None:
        self.fdr = fdr
        self.alpha = alpha
        self.covariance = covariance
        self.n_samples = n_samples
        self.tol = tol
        self.max_iter = max_iter
        self.verbose = verbose
        self.assume_centered = assume_centered
        self.missing = missing
        self.handover = handover

    @fit_with_progress
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Estimate and test every partial correlation.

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
        solver = partial(solve_by_fastest_method, max_iter=self._checked_max_iter())
        fdr = check_real(self.fdr, "fdr", 0, 1, closed="neither")
        alpha = None if self.alpha is None else check_real(self.alpha, "alpha")
        table = self._validated(X, sample_weight)
        moments, n = self._moments_and_count(table)
        if alpha is None:
            alpha = float(np.sqrt(np.log(max(table.n_columns, 2)) / n))

        # Clear edges have next to no penalty, so an indefinite matrix might have no optimum.
        evened = with_even_noise(moments, table)
        S = evened.S if self.covariance is None else made_definite(evened.S)
        efficiency = typical_pair_efficiency(evened.efficiency)
        noise = 0.0 if self._recipe().uses_em(table) else 1 / efficiency - 1
        result, fits = solve_by_reweighting(
            FullProblem(S, alpha, names=table.names),
            solver,
            tol=self.tol,
            handover=self.handover,
            units=penalty_units(S, n, noise),
        )
        self._warn_unless_converged(result)
        P = result.precision
        evidence = evidence_of(table, self._recipe(), moments, result.covariance, P)
        # Each pair's own loss to gaps and coarse answers replaces the typical one that is in n.
        counts = n / efficiency / evidence.inflation
        if self.covariance != "precomputed":
            counts = counts / tail_inflation(moments.units.centred(table), P, n)

        self._store(moments.units, result)
        self.handovers_ = count_handovers(fits)
        self.alpha_ = alpha
        self.n_samples_ = n
        self._debiased = debiased_partial_correlation(P, evidence.S)
        self._errors = standard_errors(P, counts)
        self.p_values_ = p_values(self._debiased, self._errors)
        self.adjacency_ = csr_array(np.abs(self._debiased) * discoveries(self.p_values_, fdr))
        return self

    def _moments_and_count(self, table: Table) -> tuple[Moments, float]:
        """The standardised moments and the number of samples, with a warning if they mislead."""
        require_matrices(table.n_columns, self._n_matrices)
        moments = self._recipe().moments(table)
        check_variances(moments.S.diagonal(), table.names, may_penalise=False)
        if self.covariance == "precomputed":
            return moments, count_samples(self.n_samples, None)
        n = count_samples(self.n_samples, table, with_even_noise(moments, table).efficiency)
        warn_of_collinear_columns(table)
        if self.n_samples is None:
            warn_of_dependent_rows(table)
        return moments, n

    @property
    def partial_correlation_(self) -> Floats:
        """The debiased correlation of each pair given all other variables."""
        check_is_fitted(self, "p_values_")
        return self._debiased.copy()

    def confidence_interval(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """Return an interval for each partial correlation.

        Each holds by itself: they are not widened for the number of pairs, nor for picking out the
        discoveries.

        Parameters
        ----------
        level : float, default=0.95
            The share of the intervals that should hold the true value, between 0 and 1.

        Returns
        -------
        low, high : ndarray of shape (n_features, n_features)
            The ends. They are -1 and 1 for a pair on which the data say nothing.
        """
        check_is_fitted(self, "p_values_")
        level = check_real(level, "level", 0, 1, closed="neither")
        return intervals(self._debiased, self._errors, level)

    def _edge_details(self, i: Ints, k: Ints) -> dict[str, Floats]:
        """What the exports add to these edges."""
        low, high = self.confidence_interval()
        return {"low": low[i, k], "high": high[i, k], "p_value": self.p_values_[i, k]}
