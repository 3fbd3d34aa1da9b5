"""A graph from the pairs of variables with the highest scores."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array
from scipy.stats import rankdata
from sklearn.covariance import ledoit_wolf_shrinkage

from sklearn_graphopt._utils._estimator import GraphEstimator, fit_with_progress
from sklearn_graphopt._utils._linalg._moments import check_covariance
from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import (
    ASYMMETRY,
    check_integer,
    check_matrix,
    check_option,
    check_real,
    check_table,
    feature_names,
    name_columns,
)
from sklearn_graphopt.covariance._moments._input import correlation_and_scale, standardise_samples
from sklearn_graphopt.covariance._pairwise._solvers._scores import (
    CriticalValue,
    Scores,
    correlation_matrix_scores,
    correlation_scores,
    given_scores,
    kendall_scores,
    mutual_information_scores,
    partial_correlation_scores,
)
from sklearn_graphopt.covariance._pairwise._solvers._strongest import highest_pairs, pairs_above
from sklearn_graphopt.covariance._problem._errors import main_entries
from sklearn_graphopt.covariance._selection._significance import critical_correlation

_FROM_COVARIANCE = ("correlation", "partial_correlation")
_SIMILARITIES = (*_FROM_COVARIANCE, "spearman", "kendall", "mutual_information", "precomputed")

# These scores form the matrix of all pairs, and hold about five such arrays at their peak.
_FORM_ALL_PAIRS = ("kendall", "partial_correlation")
_BYTES_PER_ENTRY = 40.0
# With two samples Ledoit and Wolf's formula gives 0, which would leave the matrix singular.
_MIN_AUTO_SHRINKAGE = 1e-6
# An eigenvalue up to this share of the highest cannot be told from zero, after rounding.
_SINGULAR_EIGENVALUE = 100 * EPS
# Given scores near zero may differ from their mirror image by this share of the largest score.
_NEGLIGIBLE_ASYMMETRY = 1e-12


class EdgeThreshold(GraphEstimator):
    """Score every pair of variables, and keep the strong ones.

    The graph maximises the sum over its edges of the score less the threshold. Correlations count
    by their absolute value. Unlike the graphical lasso, only "partial_correlation" tells a direct
    link from one through a third variable.

    :func:`sklearn_graphopt.graph.edge_table` and the plots show the sign of each correlation or
    given score. Mutual information has none.

    Parameters
    ----------
    threshold : float, default=None
        Keep the pairs that score more than this.
    n_edges : int, default=None
        Or keep this many: the highest, and among equals the first. A score of 0 is no edge.
    similarity : str or callable, default="correlation"
        "correlation", "spearman", "kendall", "partial_correlation" or "mutual_information"; or
        "precomputed", if `fit` takes a symmetric matrix of scores; or a function from X to such a
        matrix. Given scores keep their sign. "correlation", "spearman" and "mutual_information"
        form no array of all pairs.
    level : float, default=0.05
        Without `threshold` or `n_edges`, keep the pairs that are significant at this level, with
        Bonferroni's correction. That needs samples, one of the named scores, and no shrinkage.
    covariance : "precomputed", default=None
        If "precomputed", `fit` takes a covariance, for "correlation" or "partial_correlation".
    shrinkage : float or "auto", default="auto"
        For "partial_correlation", the weight of the identity in the correlation matrix. "auto" is
        Ledoit and Wolf's if there are no more than p + 1 samples, and otherwise 0.
    n_bins : int, default=None
        For "mutual_information", in nats, the bins of equal counts into which a column is cut. One
        with no more distinct values gets a bin for each. None means the cube root of n.
    verbose : bool or int, default=False
        Print a line for each strip of the pairs.

    Attributes
    ----------
    adjacency_ : csr_array of shape (n_features, n_features)
        The graph: symmetric, with an empty diagonal, weighted by the scores.
    threshold_ : float
        The threshold. With `n_edges`, the highest score that was left out, or `-inf`.
    n_features_in_ : int
        The number of variables.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of the variables, if X had string column names.

    See Also
    --------
    GraphicalLasso : Finds the direct links, together with a Gaussian model.
    NeighborhoodSelection : Finds the direct links by regressions, with no array of all pairs.

    References
    ----------
    Ledoit and Wolf (2004), "A well-conditioned estimator for large-dimensional covariance
    matrices".

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from sklearn_graphopt import EdgeThreshold
    >>> graph = EdgeThreshold(n_edges=1).fit(load_wine().data).adjacency_
    >>> [load_wine().feature_names[i] for i in graph.nonzero()[0]]
    ['total_phenols', 'flavanoids']
    """

    def __init__(
        self,
        threshold: float | None = None,
        *,
        n_edges: int | None = None,
        similarity: str | Callable[[Floats], Any] = "correlation",
        level: float = 0.05,
        covariance: str | None = None,
        shrinkage: float | str = "auto",
        n_bins: int | None = None,
        verbose: bool | int = False,
    ) -> None:
        self.threshold = threshold
        self.n_edges = n_edges
        self.similarity = similarity
        self.level = level
        self.covariance = covariance
        self.shrinkage = shrinkage
        self.n_bins = n_bins
        self.verbose = verbose

    @fit_with_progress
    def fit(self, X: Any, y: Any = None) -> Self:
        """Build the graph.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The samples, or a precomputed matrix of covariances or scores.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        self._check_options()
        is_precomputed = self.covariance == "precomputed" or self.similarity == "precomputed"
        X = check_table(self, X, reset=True, min_samples=1 if is_precomputed else 2)
        scores = self._scores(X)
        if self.n_edges is None:
            self.threshold_ = self._threshold(scores)
            edges = pairs_above(scores, self.threshold_)
        else:
            # Find one pair more than is kept, because its score is the threshold.
            highest = highest_pairs(scores, self.n_edges + 1)
            left_out = scores.of(highest.values[self.n_edges :])
            self.threshold_ = float(left_out.max(initial=-np.inf))
            edges = highest.take(slice(self.n_edges))
        graph = edges.to_matrix(scores.n_features)
        # The exports read this. It is None if the edges have no known sign.
        self._signs = None if scores.kind == "unsigned" else _signs_of(graph)
        graph.data = scores.of(graph.data)
        self.adjacency_ = graph
        return self

    def _upgrade_from_format_1(self) -> None:
        super()._upgrade_from_format_1()
        if hasattr(self, "adjacency_"):
            # Format 1 kept the signs of given scores, and only the sizes of correlations.
            is_given = callable(self.similarity) or self.similarity == "precomputed"
            self._signs = _signs_of(self.adjacency_) if is_given else None

    def _check_options(self) -> None:
        if not callable(self.similarity):
            check_option(self.similarity, "similarity", _SIMILARITIES)
        check_option(self.covariance, "covariance", (None, "precomputed"))
        if self.covariance and self.similarity not in _FROM_COVARIANCE:
            raise ValueError(
                f"similarity={self.similarity!r} cannot be computed from a covariance. Set "
                "covariance=None."
            )
        if self.threshold is not None and self.n_edges is not None:
            raise ValueError("Give either threshold or n_edges, not both.")
        if self.threshold is not None:
            check_real(self.threshold, "threshold", low=-np.inf, closed="both")
        if self.n_edges is not None:
            check_integer(self.n_edges, "n_edges")
        if self.n_bins is not None:
            check_integer(self.n_bins, "n_bins", 2)
        check_real(self.level, "level", high=1, closed="neither")
        if self.shrinkage != "auto":
            check_real(self.shrinkage, "shrinkage", high=1, closed="both")

    def _threshold(self, scores: Scores) -> float:
        """The given threshold, or else the score that is significant among all the pairs."""
        if self.threshold is not None:
            return float(self.threshold)
        if scores.critical_value is None:
            raise ValueError(
                "There is no significance test for given scores, a precomputed covariance, or "
                "partial correlations that are shrunk (as they are on wide data). Set threshold "
                "or n_edges."
            )
        n_pairs = scores.n_features * (scores.n_features - 1) / 2
        return scores.critical_value(self.level / max(n_pairs, 1))

    def _scores(self, X: Floats) -> Scores:
        """The scores that `similarity` asks for, from whatever `fit` was given."""
        n, p = X.shape
        if callable(self.similarity):
            given = check_matrix(self.similarity(X.copy()), "The result of similarity")
            return given_scores(_check_given_scores(given, p))
        if self.similarity == "precomputed":
            return given_scores(_check_given_scores(X, p))
        if self.similarity == "mutual_information":
            n_bins = max(round(n ** (1 / 3)), 2) if self.n_bins is None else self.n_bins
            return mutual_information_scores(X, min(n_bins, n))
        if self.covariance == "precomputed" or self.similarity in _FORM_ALL_PAIRS:
            require_memory(
                _BYTES_PER_ENTRY * p * p,
                f"{self.similarity} on {p:,} variables",
                "Use fewer columns.",
            )
        if self.covariance == "precomputed":
            return self._correlations_of_covariance(X)
        return self._correlations_of_samples(X)

    def _correlations_of_covariance(self, S: Floats) -> Scores:
        """Plain or partial correlations. With no number of samples, they have no test."""
        R, _ = correlation_and_scale(check_covariance(S), feature_names(self))
        if self.similarity == "correlation":
            return correlation_matrix_scores(R)
        shrinkage = 0.0 if self.shrinkage == "auto" else float(self.shrinkage)
        return self._partial_correlations(R, shrinkage, None)

    def _correlations_of_samples(self, X: Floats) -> Scores:
        """Plain, rank or partial correlations."""
        n, p = X.shape
        # This refuses a constant column, so it is done even for Kendall's tau, which needs no Z.
        values = rankdata(X, axis=0) if self.similarity in ("spearman", "kendall") else X
        Z = standardise_samples(values, feature_names(self)).Z
        if self.similarity == "kendall":
            return kendall_scores(X)
        if self.similarity in ("correlation", "spearman"):
            return correlation_scores(Z, _correlation_test(n - 2))
        shrinkage = _auto_shrinkage(Z) if self.shrinkage == "auto" else float(self.shrinkage)
        # Each of the p - 2 variables that are held fixed costs a degree of freedom.
        test = _correlation_test(n - p) if shrinkage == 0 else None
        return self._partial_correlations(Z @ Z.T, shrinkage, test)

    def _partial_correlations(
        self, R: Floats, shrinkage: float, test: CriticalValue | None
    ) -> Scores:
        """Those of the correlations R, shrunk towards the identity, if that makes them definite."""
        values, vectors = np.linalg.eigh((1 - shrinkage) * R + shrinkage * np.eye(len(R)))
        if values[0] <= _SINGULAR_EIGENVALUE * values[-1]:
            columns = name_columns(main_entries(vectors[:, 0]), feature_names(self))
            raise ValueError(
                f"The correlation matrix is singular or indefinite along {columns} (collinear "
                "columns, or too few samples), so partial correlations do not exist. Increase "
                "shrinkage."
            )
        return partial_correlation_scores(values, vectors, test)


def _signs_of(graph: csr_array) -> csr_array:
    return graph.sign().astype(np.int8)


def _correlation_test(degrees_of_freedom: int) -> CriticalValue:
    """The test of an absolute correlation, which puts half the probability in each tail."""
    return lambda probability: critical_correlation(probability / 2, degrees_of_freedom)


def _auto_shrinkage(Z: Floats) -> float:
    """For variables that are the unit rows of Z: 0, unless there are too few samples to invert."""
    p, n = Z.shape
    if n > p + 1:
        return 0.0
    return max(ledoit_wolf_shrinkage(Z.T * n**0.5), _MIN_AUTO_SHRINKAGE)


def _check_given_scores(M: Floats, p: int) -> Floats:
    """Return M, if it is a p by p matrix that is symmetric but for rounding."""
    if M.shape != (p, p):
        raise ValueError(f"Given scores must have the shape ({p}, {p}); got {M.shape}.")
    unequal = ~np.isclose(M, M.T, rtol=ASYMMETRY, atol=_NEGLIGIBLE_ASYMMETRY * np.abs(M).max())
    if unequal.any():
        i, k = np.argwhere(unequal)[0]
        raise ValueError(
            f"Given scores must be symmetric, but entry ({i}, {k}) is {M[i, k]:g} and entry "
            f"({k}, {i}) is {M[k, i]:g}. Pass (M + M.T) / 2, or np.maximum(M, M.T)."
        )
    return M
