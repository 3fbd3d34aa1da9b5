"""A graph from the pairs of variables with the highest scores."""

from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
from scipy.stats import rankdata
from sklearn.covariance import ledoit_wolf_shrinkage

from sklearn_graphopt._utils._estimator import GraphEstimator, fit_with_progress
from sklearn_graphopt._utils._linalg._moments import check_covariance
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
)
from sklearn_graphopt.covariance._moments._input import standardised_rows
from sklearn_graphopt.covariance._moments._ranks import kendall_tau
from sklearn_graphopt.covariance._moments._tiles import Pairs, pairs_where, reported_tiles
from sklearn_graphopt.covariance._pairwise import _similarity as similarity
from sklearn_graphopt.covariance._pairwise._similarity import Scores
from sklearn_graphopt.covariance._problem._errors import check_variances
from sklearn_graphopt.covariance._selection._significance import critical_correlation

_FROM_COVARIANCE = ("correlation", "partial_correlation")
_SIMILARITIES = (*_FROM_COVARIANCE, "spearman", "kendall", "mutual_information", "precomputed")


class EdgeThreshold(GraphEstimator):
    """Score every pair of variables, and keep the strong ones.

    The graph maximises the sum over its edges of the score less the threshold. Correlations count
    by their absolute value. Unlike the graphical lasso, only "partial_correlation" tells a direct
    link from one through a third variable.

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
        given = self.covariance or self.similarity == "precomputed"
        X = check_table(self, X, reset=True, min_samples=1 if given else 2)
        p, scores = X.shape[1], self._scores(X)
        if self.n_edges is None:
            self.threshold_ = self._threshold(scores, p)
            edges = _above(scores, p, self.threshold_)
        else:
            edges = _highest(scores, p, self.n_edges + 1)
            self.threshold_ = float(edges.values[self.n_edges :].max(initial=-np.inf))
            edges = edges.take(np.arange(len(edges.values)) < self.n_edges)
        self.adjacency_ = edges.to_matrix(p)
        return self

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
        for name, least in (("n_edges", 0), ("n_bins", 2)):
            if getattr(self, name) is not None:
                check_integer(getattr(self, name), name, least)
        check_real(self.level, "level", high=1, closed="neither")
        if self.shrinkage != "auto":
            check_real(self.shrinkage, "shrinkage", high=1, closed="both")

    def _threshold(self, scores: Scores, p: int) -> float:
        if self.threshold is not None:
            return float(self.threshold)
        if scores.critical is None:
            raise ValueError(
                "There is no significance test for given scores, a precomputed covariance, or "
                "partial correlations that are shrunk (as they are on wide data). Set threshold "
                "or n_edges."
            )
        return scores.critical(self.level / max(p * (p - 1) / 2, 1))

    def _scores(self, X: Floats) -> Scores:
        (n, p), kind, names = X.shape, self.similarity, feature_names(self)
        if callable(kind):
            return _given(check_matrix(kind(X.copy()), "The result of similarity"), p)
        if kind == "precomputed":
            return _given(X, p)
        if kind == "mutual_information":
            return similarity.mutual_information(
                X, min(self.n_bins or max(round(n ** (1 / 3)), 2), n)
            )
        if self.covariance or kind in ("kendall", "partial_correlation"):
            require_memory(40.0 * p * p, f"{kind} on {p:,} variables", "Use fewer columns.")
        if self.covariance:
            S = check_covariance(X)
            check_variances(S.diagonal(), names, may_penalise=False)
            R = S / np.outer(*2 * [np.sqrt(S.diagonal())])
            return similarity.of_matrix(np.abs(R)) if kind == "correlation" else self._partial(R, 0)
        values = X if kind in _FROM_COVARIANCE else rankdata(X, axis=0)
        Z = standardised_rows(values, False, False, names)[1]
        if kind == "kendall":
            tau = similarity.of_matrix(np.abs(kendall_tau(X)))
            return tau._replace(critical=partial(similarity.critical_tau, n=n))
        scores, freedom = similarity.of_unit_rows(Z), n - 2
        if kind == "partial_correlation":
            # With two samples the formula gives 0, which would leave the matrix singular.
            usual = max(ledoit_wolf_shrinkage(Z.T * n**0.5), 1e-6) if n <= p + 1 else 0.0
            scores, freedom = self._partial(Z @ Z.T, usual), n - p
            if usual if self.shrinkage == "auto" else self.shrinkage:
                return scores
        return scores._replace(critical=lambda chance: critical_correlation(chance / 2, freedom))

    def _partial(self, R: Floats, usual: float) -> Scores:
        shrinkage = usual if self.shrinkage == "auto" else float(self.shrinkage)
        return similarity.of_matrix(
            similarity.partial_correlation(R, shrinkage, feature_names(self))
        )


def _given(M: Floats, p: int) -> Scores:
    if M.shape != (p, p):
        raise ValueError(f"Given scores must have the shape ({p}, {p}); got {M.shape}.")
    unequal = ~np.isclose(M, M.T, rtol=ASYMMETRY, atol=1e-12 * np.abs(M).max())
    if unequal.any():
        i, k = np.argwhere(unequal)[0]
        raise ValueError(
            f"Given scores must be symmetric, but entry ({i}, {k}) is {M[i, k]:g} and entry "
            f"({k}, {i}) is {M[k, i]:g}. Pass (M + M.T) / 2, or np.maximum(M, M.T)."
        )
    return similarity.of_matrix(M)


def _above(scores: Scores, p: int, threshold: float) -> Pairs:
    found, count = [], 0
    for rows, columns in reported_tiles(p, scores.side):
        tile = scores.tile(rows, columns)
        found.append(pairs_where(tile > threshold, tile, rows, columns))
        count += len(found[-1].values)
        require_memory(100.0 * count, f"A graph of {count:,} edges or more", "Increase threshold.")
    return Pairs.join(found)


def _highest(scores: Scores, p: int, count: int) -> Pairs:
    require_memory(100.0 * min(count, p * p / 2), f"A graph of {count:,} edges", "Lower n_edges.")
    found, least = [Pairs.join([])], -np.inf
    for rows, columns in reported_tiles(p, scores.side):
        tile = scores.tile(rows, columns)
        found.append(pairs_where(tile >= least, tile, rows, columns))
        if sum(len(part.values) for part in found) > 2 * count or rows.stop == p:
            best = Pairs.join(found)
            if len(best.values) > count:
                least = np.partition(best.values, -count)[-count]
                best = best.take(best.values >= least)
            found = [best.take(np.lexsort((best.second, best.first, -best.values))[:count])]
    return found[0]
