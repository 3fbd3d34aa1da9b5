"""A graph from the pairs of variables with the highest scores."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from sklearn_graphopt._utils._estimator import fit_with_progress
from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._tables._advice import (
    warn_of_dependent_rows,
    warn_of_matrix_as_samples,
    warn_of_unseen_pairs,
)
from sklearn_graphopt._utils._tables._counts import count_samples
from sklearn_graphopt._utils._tables._learner import TableLearner
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import (
    ASYMMETRY,
    check_integer,
    check_matrix,
    check_option,
    check_real,
)
from sklearn_graphopt.covariance._moments._latent._polychoric import POLYCHORIC_BYTES_PER_ENTRY
from sklearn_graphopt.covariance._moments._recipe import Recipe
from sklearn_graphopt.covariance._pairwise._significance import Sample
from sklearn_graphopt.covariance._pairwise._similarities import (
    ScoresAndTest,
    correlations,
    mutual_information,
    partial_correlations,
    rank_correlations,
)
from sklearn_graphopt.covariance._pairwise._solvers._scores import given_scores
from sklearn_graphopt.covariance._pairwise._solvers._strongest import highest_pairs, pairs_above

_FROM_COVARIANCE = ("correlation", "partial_correlation")
_FROM_ORDER = ("spearman", "kendall", "polychoric", "mutual_information")
_SIMILARITIES = (*_FROM_COVARIANCE, *_FROM_ORDER, "precomputed")

# These scores form the matrix of all pairs. All but "polychoric" hold up to five such arrays.
_FORM_ALL_PAIRS = ("kendall", "polychoric", "partial_correlation")
_BYTES_PER_ENTRY = 40.0
# Given scores near zero may differ from their mirror image by this share of the largest score.
_NEGLIGIBLE_ASYMMETRY = 1e-12


class EdgeThreshold(TableLearner):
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
        "correlation", "partial_correlation", "spearman", "kendall", "polychoric" or
        "mutual_information", of which the last four accept ordered categoricals; or "precomputed",
        if `fit` takes a symmetric matrix of scores; or a function from X, gaps included, to such a
        matrix. Given scores keep their sign. "correlation", "spearman" and "mutual_information"
        form no array of all pairs.
    level : float, default=0.05
        Without `threshold` or `n_edges`, keep the pairs that are significant at this level, with
        Bonferroni's correction. That needs one of the named scores, and no shrinkage. The tests of
        "correlation" and "partial_correlation" assume Gaussian columns: for skewed data and rare
        answers use another score.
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
    n_samples : float or "effective", default=None
        The number of independent samples, for the test of significance. A precomputed covariance
        needs it. None counts the rows by their weights. "effective" also allows for the likeness of
        neighbouring rows, as in a time series, and for unequal weights. With gaps, each pair is
        tested on its share of them.
    missing : {"raise", "auto", "pairwise", "em"}, default="auto"
        What to do with NaN in X. "pairwise" takes each score from the rows that have both values.
        "em", for "correlation" and "partial_correlation", takes the covariance that the complete
        table is expected to have, and forms a matrix of all pairs. "auto" is "pairwise", except
        for "partial_correlation" on up to 500 columns.

    Attributes
    ----------
    adjacency_ : csr_array of shape (n_features, n_features)
        The graph: symmetric, with an empty diagonal, weighted by the scores.
    threshold_ : float
        The threshold. With `n_edges`, the highest score that was left out, or `-inf`. With a test,
        the least that any pair needs: one with gaps, ties or rare answers may need more.
    n_samples_ : float or None
        The number of samples that was used, or None if none was needed.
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

    Kendall (1947), "The variance of tau when both rankings contain ties".

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from sklearn_graphopt import EdgeThreshold
    >>> graph = EdgeThreshold(n_edges=1).fit(load_wine().data).adjacency_
    >>> [load_wine().feature_names[i] for i in graph.nonzero()[0]]
    ['total_phenols', 'flavanoids']
    """

    n_samples: float | str | None = None  # also for a subclass whose constructor does not set it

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
        n_samples: float | str | None = None,
        missing: str = "auto",
    ) -> None:
        self.threshold = threshold
        self.n_edges = n_edges
        self.similarity = similarity
        self.level = level
        self.covariance = covariance
        self.shrinkage = shrinkage
        self.n_bins = n_bins
        self.verbose = verbose
        self.n_samples = n_samples
        self.missing = missing

    @fit_with_progress
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Build the graph.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The samples, or a precomputed matrix of covariances or scores.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            How many samples each row stands for. Whole weights act as repeated rows.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        self._check_options()
        table = self._validated(X, sample_weight)
        sample = self._sample_to_test(table)
        scores, test = self._scores(table, sample)
        if test is not None:
            self.threshold_ = test.least_score()
            edges = pairs_above(scores, self.threshold_, test.is_significant)
        elif self.threshold is not None:
            self.threshold_ = float(self.threshold)
            edges = pairs_above(scores, self.threshold_)
        else:
            assert self.n_edges is not None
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
        self.n_samples_ = None if sample is None else sample.n_samples
        return self

    def _upgrade_from_format_1(self) -> None:
        super()._upgrade_from_format_1()
        if hasattr(self, "adjacency_"):
            # Format 1 kept the signs of given scores, and only the sizes of correlations.
            is_given = callable(self.similarity) or self.similarity == "precomputed"
            self._signs = _signs_of(self.adjacency_) if is_given else None

    def _upgrade_from_format_2(self) -> None:
        super()._upgrade_from_format_2()
        if hasattr(self, "adjacency_"):
            self.n_samples_ = None  # format 2 did not record it

    def _check_options(self) -> None:
        if not callable(self.similarity):
            check_option(self.similarity, "similarity", _SIMILARITIES)
        check_option(self.covariance, "covariance", (None, "precomputed"))
        if self.covariance and self.similarity not in _FROM_COVARIANCE:
            raise ValueError(
                f"similarity={self.similarity!r} cannot be computed from a covariance. Set "
                "covariance=None."
            )
        if self.missing == "em" and self.similarity not in _FROM_COVARIANCE:
            raise ValueError(
                "missing='em' needs Gaussian columns, and is only for similarity='correlation' or "
                "'partial_correlation'. Set missing='auto'."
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

    def _validated(self, X: Any, sample_weight: Any) -> Table:
        if self.covariance == "precomputed" or self.similarity == "precomputed":
            return self._read_matrix(X, sample_weight)
        table = self._read_table(X, sample_weight, takes_ordered=self.similarity in _FROM_ORDER)
        if not callable(self.similarity):
            warn_of_matrix_as_samples(table)
        elif table.weights is not None:
            raise ValueError(
                "A function given as similarity takes no sample_weight. Weigh the rows within it."
            )
        elif table.has_gaps and self.missing == "pairwise":
            raise ValueError(
                "A function given as similarity deals with gaps itself. Set missing='auto'."
            )
        return table

    def _sample_to_test(self, table: Table) -> Sample | None:
        """What a test of significance needs, or None if `threshold` or `n_edges` decides."""
        if self.threshold is not None or self.n_edges is not None:
            if self.n_samples is not None:
                raise ValueError(
                    "n_samples is for the test of significance, and has no effect beside threshold "
                    "or n_edges. Leave it None."
                )
            return None
        if callable(self.similarity) or self.similarity == "precomputed":
            raise ValueError(
                "There is no significance test for given scores. Set threshold or n_edges."
            )
        if self.covariance == "precomputed":
            n_samples = count_samples(self.n_samples, None)
        else:
            n_samples = count_samples(self.n_samples, table)
            if self.n_samples is None:
                warn_of_dependent_rows(table)
        n_pairs = table.n_columns * (table.n_columns - 1) / 2
        return Sample(table, n_samples, self.level / max(n_pairs, 1))

    def _scores(self, table: Table, sample: Sample | None) -> ScoresAndTest:
        """The scores that `similarity` asks for, from whatever `fit` was given, and their test."""
        p = table.n_columns
        if callable(self.similarity):
            given = check_matrix(self.similarity(table.X.copy()), "The result of similarity")
            return given_scores(_check_given_scores(given, p)), None
        if self.similarity == "precomputed":
            return given_scores(_check_given_scores(table.X, p)), None

        self._require_memory(table)
        recipe = Recipe(self.covariance, self.missing)
        if self.similarity == "partial_correlation":
            recipe.check_pairs(table)
            shrinkage = None if self.shrinkage == "auto" else float(self.shrinkage)
            return partial_correlations(table, recipe, shrinkage, sample)
        warn_of_unseen_pairs(table)
        if self.similarity == "correlation":
            return correlations(table, recipe, sample)
        if self.similarity == "mutual_information":
            return mutual_information(table, self.n_bins, sample)
        return rank_correlations(table, self.similarity, sample)

    def _require_memory(self, table: Table) -> None:
        """Refuse at once a matrix of all pairs that would not fit."""
        p = table.n_columns
        if self.covariance == "precomputed" or self.similarity in _FORM_ALL_PAIRS:
            task, cure = f"{self.similarity} on {p:,} variables", "Use fewer columns."
        elif table.has_gaps and self.missing == "em":
            task, cure = f"EM on {p:,} variables", "Set missing='pairwise'."
        else:
            return
        size = POLYCHORIC_BYTES_PER_ENTRY if self.similarity == "polychoric" else _BYTES_PER_ENTRY
        require_memory(size * p * p, task, cure)


def _signs_of(graph: csr_array) -> csr_array:
    arrays = np.sign(graph.data).astype(np.int8), graph.indices.copy(), graph.indptr.copy()
    return csr_array(arrays, shape=graph.shape)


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
