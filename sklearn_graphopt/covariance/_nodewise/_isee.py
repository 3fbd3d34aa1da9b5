"""Innovated scalable efficient estimation, as an estimator."""

from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from sklearn_graphopt._utils._estimator import fit_with_progress
from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import check_flag, check_integer, check_option, check_real
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.covariance._base import check_tol
from sklearn_graphopt.covariance._model import SparsePrecisionMixin, adjacency_of, rescaled
from sklearn_graphopt.covariance._nodewise._base import BaseNodewise, Variables
from sklearn_graphopt.covariance._nodewise._duality_gaps import (
    scaled_lasso_gap,
    warn_unless_regressions_converged,
)
from sklearn_graphopt.covariance._nodewise._imputation import number_rows
from sklearn_graphopt.covariance._nodewise._problem import (
    Penalty,
    PrecisionProblem,
    Samples,
    Thresholds,
)
from sklearn_graphopt.covariance._nodewise._repair import (
    load_diagonal,
    lowest_eigenvalue,
    lowest_plausible_eigenvalue,
)
from sklearn_graphopt.covariance._nodewise._solvers._innovation import solve_by_innovation

# With sparse_output="auto", the results are dense up to this many variables.
_LARGEST_DENSE = 1000
# The automatic penalty and thresholds, in units of sqrt(log p / n), the order of the largest
# correlation that chance gives. They were set by how well generated graphs were recovered: lower
# values find more of the true edges, and more false ones.
_AUTO_ALPHA = 2**0.5
_AUTO_THRESHOLDS = np.linspace(1.3, 1.8, 11)
# With few variables those thresholds are only two standard errors. Under an estimated count of
# samples they are raised to this many, which chance exceeds in one pair of 400.
_LEAST_STANDARD_ERRORS = 3.0
# The memory at the peak, for each of the p^2 entries: four arrays to invert the precision, and two
# more if it and the raw estimate are dense.
_INVERSE_BYTES_PER_ENTRY = 32.0
_DENSE_BYTES_PER_ENTRY = 48.0


class ISEE(BaseNodewise, SparsePrecisionMixin):
    """Learn a sparse precision matrix by innovated scalable efficient estimation.

    If x has the precision P, then P x has the covariance P. ISEE estimates those innovated
    variables two at a time, by scaled lassos of the pair on all the rest, and thresholds their
    covariance. It does so for several random pairings, and averages each entry over those that
    chose it. The units of the columns do not matter, and with sparse output memory grows with X and
    the edges found, not with the number of pairs.

    Parameters
    ----------
    alpha : float or "auto", default="auto"
        The positive penalty of the scaled lassos, as a multiple of the noise level of standardised
        variables. "auto" is sqrt(2 log p / n).
    threshold : float or "auto", default="auto"
        The least absolute partial correlation of an edge. "auto" chooses between 1.3 and 1.8 times
        sqrt(log p / n), by Frobenius loss on five 90/10 splits of the innovated samples. With gaps,
        a matrix of all pairs or another count of samples, it is the mean loss of all such splits.
    n_permutations : int, default=5
        The number of pairings.
    refit : bool, default=True
        Give the variables that a lasso chose their least-squares coefficients. Without this, as
        the method was published, shrinkage cancels all but the strongest edges.
    refine : bool, default=False
        Estimate the partial correlation of each chosen pair again, as a block of its own.
    sparse_output : bool or "auto", default="auto"
        Store the precision as a `csr_array`. "auto" does so above 1,000 variables.
    tol : float, default=1e-6
        The duality gap for each regression to reach, as a share of its variable's variance.
    max_iter : int, default=100
        The most rounds, each of which admits more variables to a regression and solves it exactly.
    assume_centered : bool, default=False
        If True, the mean is taken to be zero.
    n_jobs : int, default=None
        The number of batches of regressions to solve at once, on threads unless joblib is
        configured otherwise.
    random_state : int or RandomState, default=None
        Draws the pairings and the splits.
    verbose : bool or int, default=False
        Print a line for each batch of regressions, and each order of the variables.
    covariance : str, default=None
        If "precomputed", `fit` takes a positive semidefinite covariance matrix. Negative
        eigenvalues of its correlation, down to 1e-6 of the largest, are taken to be zero.
        "nonparanormal", "spearman" and "kendall" estimate a correlation from ranks, for data that
        are Gaussian after an increasing map of each column. "polychoric" is for ordinal and binary
        answers, as in :func:`~sklearn_graphopt.covariance.polychoric_correlation`. With these four
        the model is one of normal scores, and ordered categoricals are accepted. The last three
        form a matrix of all pairs.
    n_samples : float or "effective", default=None
        The number of independent samples, for the settings that are "auto". A precomputed
        covariance needs it. None counts the rows by their weights. "effective" also allows for the
        likeness of neighbouring rows, as in a time series, and for unequal weights. What gaps and
        coarse answers lose is then taken off for each pair.
    missing : {"raise", "auto", "pairwise", "em"}, default="auto"
        What to do with NaN in X. "em" takes the covariance that the complete table is expected to
        have, by expectation-maximisation. "pairwise" takes each correlation from the rows that
        have both values, which is quicker, and less accurate if columns are strongly correlated or
        the gaps depend on the data. Both form a matrix of all pairs. For up to 500 columns "auto"
        is "em", or "pairwise" with ranks. With more it fills the gaps by draws from regressions,
        which needs no such matrix, unless `covariance` does.

    Attributes
    ----------
    location_ : ndarray of shape (n_features,)
        The mean.
    quantiles_ : ndarray of shape (n_samples, n_features) or None
        With a covariance from ranks, the sorted columns of X, which map data to normal scores.
    n_samples_ : float or None
        The number of samples that was used, or None if none was needed.
    scale_ : ndarray of shape (n_features,)
        The standard deviations.
    raw_precision_ : ndarray or csr_array of shape (n_features, n_features)
        The estimate, which need not be positive definite.
    precision_ : ndarray or csr_array of shape (n_features, n_features)
        Positive definite, with the same graph. It is `raw_precision_` unless that, standardised,
        has an eigenvalue below any of the inverse sample correlation. Then the diagonal is raised
        until none is, and the whole is multiplied by the factor of greatest likelihood.
    diagonal_loading_ : float
        That rise, on the standardised scale, or 0.
    covariance_ : ndarray of shape (n_features, n_features)
        The inverse of `precision_`. With sparse output there is none: call `get_covariance`.
    partial_correlation_ : ndarray or csr_array of shape (n_features, n_features)
        The correlation of each pair given all other variables, from `precision_`.
    adjacency_ : csr_array of shape (n_features, n_features)
        The graph, weighted by the absolute partial correlations of `raw_precision_`.
    alpha_ : float
        The penalty.
    thresholds_ : ndarray of shape (n_permutations,)
        The threshold for each pairing.
    dual_gap_ : float
        The largest duality gap of the scaled lassos, before any refit. They are fitted to
        standardised variables, so it has no units. It bounds no error of `precision_`.
    n_iter_ : int
        The rounds that the slowest regression took.
    n_features_in_ : int
        The number of variables.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of the variables, if X had string column names.

    See Also
    --------
    GraphicalLasso : Estimates the precision by penalised likelihood, which shrinks its entries.
    NeighborhoodSelection : Learns only the graph, from one regression for each variable.

    References
    ----------
    Fan and Lv (2016), "Innovated scalable efficient estimation in ultra-large Gaussian graphical
    models".

    Sun and Zhang (2012), "Scaled sparse linear regression".

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_graphopt import ISEE
    >>> X = np.random.default_rng(0).normal(size=(500, 8))
    >>> X[:, 1] += X[:, 0]
    >>> round(float(ISEE(random_state=0).fit(X).partial_correlation_[0, 1]), 1)
    0.7
    """

    def __init__(
        self,
        alpha: float | str = "auto",
        *,
        threshold: float | str = "auto",
        n_permutations: int = 5,
        refit: bool = True,
        refine: bool = False,
        sparse_output: bool | str = "auto",
        tol: float = 1e-6,
        max_iter: int = 100,
        assume_centered: bool = False,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool | int = False,
        covariance: str | None = None,
        n_samples: float | str | None = None,
        missing: str = "auto",
    ) -> None:
        self.alpha = alpha
        self.threshold = threshold
        self.n_permutations = n_permutations
        self.refit = refit
        self.refine = refine
        self.sparse_output = sparse_output
        self.tol = tol
        self.max_iter = max_iter
        self.assume_centered = assume_centered
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.covariance = covariance
        self.n_samples = n_samples
        self.missing = missing

    @fit_with_progress
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Estimate the sparse precision matrix.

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
        check_flag(self.refit, "refit")
        check_flag(self.refine, "refine")
        n_permutations = check_integer(self.n_permutations, "n_permutations", 1)
        tol = check_tol(self.tol)
        max_iter = check_integer(self.max_iter, "max_iter")
        random = check_random_state(self.random_state)
        alpha, threshold = self._checked_alpha_and_threshold()
        table = self._validated(X, sample_weight)
        sparse_output = self._wants_sparse(table.n_columns)
        n_samples = self._count(table) if alpha is None or threshold is None else None
        variables = self._variables(table, n_samples)
        problem = PrecisionProblem(
            Z=variables.Z,
            penalty=_penalty(alpha, variables, n_samples),
            thresholds=_thresholds(
                threshold, variables, table, n_samples, self.n_samples == "effective"
            ),
        )

        result = solve_by_innovation(
            problem,
            tol=tol,
            max_iter=max_iter,
            workers=Workers(problem.Z, self.n_jobs),
            random=random,
            n_permutations=n_permutations,
            refit=self.refit,
            refine=self.refine,
        )
        warn_unless_regressions_converged("ISEE", result, tol, max_iter)

        self._store_margins(variables.units.location, variables.units.margins)
        self.scale_ = variables.scale
        self.n_samples_ = n_samples
        self.alpha_ = problem.penalty.level
        self.thresholds_ = result.thresholds
        self.dual_gap_ = result.gap
        self.n_iter_ = result.n_iter
        self._store_matrices(result.precision, problem.Z, sparse_output)
        self._warn_of_collinear_columns(table, result.coefficients, result.unexplained)
        return self

    def _upgrade_from_format_1(self) -> None:
        """Format 1 stored the gap at a fixed noise level."""
        super()._upgrade_from_format_1()
        if hasattr(self, "dual_gap_"):
            self.dual_gap_ = scaled_lasso_gap(self.dual_gap_)

    def _checked_alpha_and_threshold(self) -> tuple[float | None, float | None]:
        """Each is None if it is "auto"."""
        alpha = threshold = None
        if not _is_auto(self.alpha, "alpha"):
            alpha = check_real(self.alpha, "alpha", closed="neither")
        if not _is_auto(self.threshold, "threshold"):
            threshold = check_real(self.threshold, "threshold", high=1, closed="both")
        if alpha is not None and threshold is not None and self.n_samples is not None:
            raise ValueError(
                "n_samples has no effect on a numeric alpha and threshold. Leave it None, or set "
                "one of them to 'auto'."
            )
        return alpha, threshold

    def _wants_sparse(self, p: int) -> bool:
        """Whether to store sparse results. Dense ones that would not fit raise a ValueError."""
        if _is_auto(self.sparse_output, "sparse_output"):
            return p > _LARGEST_DENSE
        if check_flag(self.sparse_output, "sparse_output"):
            return True
        require_memory(
            _DENSE_BYTES_PER_ENTRY * p * p,
            f"A dense result on {p:,} variables",
            "Set sparse_output.",
        )
        return False

    def _store_matrices(self, raw: csr_array, Z: Floats, sparse_output: bool) -> None:
        """Store the raw estimate for the unit rows Z, and its repair, in the units of the data."""
        floor = lowest_plausible_eigenvalue(Z)
        self.diagonal_loading_ = max(floor - lowest_eigenvalue(raw), 0.0)
        if self.diagonal_loading_ > 0:
            trace_with_S = float(np.vdot(raw @ Z, Z))
            definite, factor = load_diagonal(raw, self.diagonal_loading_, trace_with_S)
            self._eigenvalue_floor = factor * floor
        else:
            definite = raw
            self._eigenvalue_floor = floor

        self.adjacency_ = adjacency_of(raw)
        self.raw_precision_ = rescaled(raw, 1 / self.scale_)
        self.precision_ = rescaled(definite, 1 / self.scale_)
        self.__dict__.pop("covariance_", None)  # an earlier fit may have been dense
        if not sparse_output:
            self.raw_precision_ = self.raw_precision_.toarray()
            self.precision_ = self.precision_.toarray()
            self.covariance_ = self.get_covariance()

    def _deviations(self) -> Floats:
        return self.scale_

    def get_covariance(self) -> Floats:
        """Compute the inverse of `precision_`, which is dense.

        Returns
        -------
        covariance : ndarray of shape (n_features, n_features)
            The covariance of the fitted model.
        """
        check_is_fitted(self, "precision_")
        p = len(self.scale_)
        require_memory(
            _INVERSE_BYTES_PER_ENTRY * p * p,
            f"The covariance of {p:,} variables",
            "Use precision_.",
        )
        # Invert on the scale of correlations, so that the units of the columns do not matter.
        inverse = np.linalg.inv(rescaled(csr_array(self.precision_), self.scale_).toarray())
        return (inverse + inverse.T) * np.outer(self.scale_, self.scale_) / 2


def _chance_correlation(p: int, n_samples: float | None) -> float:
    """The order of the largest correlation that chance gives."""
    assert n_samples is not None
    return float(np.log(max(p, 2)) / n_samples) ** 0.5


def _penalty(alpha: float | None, variables: Variables, n_samples: float | None) -> Penalty:
    """That of the scaled lassos. A given `alpha` is the same for all pairs."""
    p = len(variables.Z)
    if alpha is not None:
        return Penalty(level=alpha, weight=np.ones(p), scaled=True)
    level = _AUTO_ALPHA * _chance_correlation(p, n_samples)
    return Penalty(level=level, weight=variables.error_scale, scaled=True)


def _thresholds(
    threshold: float | None,
    variables: Variables,
    table: Table,
    n_samples: float | None,
    is_estimated: bool,
) -> Thresholds:
    """Those to choose from. A given `threshold` is the only one, and the same for all pairs."""
    p = len(variables.Z)
    samples: Samples | float = table.total_weight if n_samples is None else n_samples
    if variables.has_samples and samples == table.total_weight:
        rows = variables.Z.T
        if table.weights is not None:  # Z then has the weights in it
            rows = variables.units.centred(table).X / variables.scale
        samples = Samples(numbers=number_rows(rows), shares=table.row_shares())
    if threshold is not None:
        return Thresholds(levels=np.array([threshold]), weight=np.ones(p), samples=samples)
    levels = _AUTO_THRESHOLDS * _chance_correlation(p, n_samples)
    if is_estimated:
        assert n_samples is not None
        levels = np.maximum(levels, _LEAST_STANDARD_ERRORS / np.sqrt(n_samples))
    return Thresholds(
        levels=levels,
        weight=variables.error_scale,
        is_amplified=variables.is_pairwise,
        samples=samples,
    )


def _is_auto(value: Any, name: str) -> bool:
    """Whether a parameter is "auto". Any other string raises a ValueError."""
    if not isinstance(value, str):
        return False
    check_option(value, f"{name}, if it is a string,", ("auto",))
    return True
