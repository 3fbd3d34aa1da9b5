"""The base of the estimators whose rows of X are modular terms."""

from abc import ABCMeta, abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array
from sklearn.base import OneToOneFeatureMixin, TransformerMixin

from sklearn_graphopt._utils._estimator import fit_with_progress, shows_progress
from sklearn_graphopt._utils._typing import Floats, Mask
from sklearn_graphopt._utils._validation import check_real, check_table, require_dense
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.graph import _signals
from sklearn_graphopt.graph._validation import edge_list
from sklearn_graphopt.submodular._functions import SetFunction, SubmodularFunction, terms_of
from sklearn_graphopt.submodular._results import MinimumResult
from sklearn_graphopt.submodular._solve import Options
from sklearn_graphopt.submodular._tasks import find_minimum
from sklearn_graphopt.submodular._terms import Terms, add_terms


def _with_row(
    terms: Terms, task: Callable[[Terms, Options], Any], row: Floats, options: Options
) -> Any:
    return task(terms.plus_modular(row), options)


class BaseSubmodular(
    OneToOneFeatureMixin, TransformerMixin, _signals.BaseSignalEstimator, metaclass=ABCMeta
):
    function: Any
    alpha: float
    n_jobs: int | None

    @abstractmethod
    def _options(self) -> Options:
        """Check the parameters of the solver."""

    @abstractmethod
    def _transform_row(self, terms: Terms, options: Options) -> tuple[Floats, float, int]:
        """The transformed row, the duality gap and the number of iterations."""

    def _prepare(self, X: Any) -> Floats:
        check_real(self.alpha, "alpha")
        self._options()
        X = check_table(self, X, reset=True)
        if self.function is None or self.connectivity is not None or self.shape is not None:
            self._fit_graph(X)
        else:
            self.adjacency_ = csr_array((X.shape[1], X.shape[1]))
        return X

    def _for_rows(self, task: Callable[[Terms, Options], Any], X: Floats) -> list[Any]:
        n, function = X.shape[1], self.function
        terms = Terms(np.zeros(n), 0.0, *edge_list(self.adjacency_))
        if function is not None:
            if callable(function) and not isinstance(function, SubmodularFunction):
                function = SetFunction(function, n)
            if terms_of(function).n != n:
                raise ValueError(f"function has {function.n} elements, and X has {n} feature(s).")
            terms = add_terms([terms, terms_of(function)])
        terms, options = terms.times(check_real(self.alpha, "alpha")), self._options()
        tasks = [(task, row, options) for row in X]
        return Workers(terms, self.n_jobs).map(_with_row, tasks, "row")

    def _fit_rows(self, X: Any) -> Floats:
        rows, gaps, counts = zip(
            *self._for_rows(self._transform_row, self._prepare(X)), strict=True
        )
        self.dual_gap_, self.n_iter_ = max(gaps), max(counts)
        return np.array(rows)

    @fit_with_progress
    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the graph, and solve each row. `fit_transform` does the same and keeps the answers.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_nodes)
            In each row, the cost of putting each element in the set.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        self._fit_rows(X)
        return self

    @fit_with_progress
    def fit_transform(self, X: Any, y: Any = None) -> Floats:
        """Find the graph, and transform each row.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_nodes)
            In each row, the cost of putting each element in the set.
        y : None
            Ignored.

        Returns
        -------
        transformed : ndarray of shape (n_samples, n_nodes)
            As from `transform`.
        """
        return self._fit_rows(X)

    @shows_progress
    def transform(self, X: Any) -> Floats:
        """Transform each row, as the class describes.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_nodes)
            In each row, the cost of putting each element in the set.

        Returns
        -------
        transformed : ndarray of shape (n_samples, n_nodes)
            The proximal points, or the marginals.
        """
        answers = self._for_rows(self._transform_row, self._check_signals(X))
        return np.array([row for row, _, _ in answers])

    @shows_progress
    def solve(self, X: Any) -> list[MinimumResult]:
        """Find each row's minimising set, with its proof.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_nodes)
            In each row, the cost of putting each element in the set.

        Returns
        -------
        results : list of MinimumResult
            For each row: `mask`, `value`, `lower_bound` and `is_optimal`.
        """
        return self._for_rows(find_minimum, self._check_signals(X))

    def predict(self, X: Any) -> Mask:
        """Find each row's minimising set.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_nodes)
            In each row, the cost of putting each element in the set.

        Returns
        -------
        masks : ndarray of bool of shape (n_samples, n_nodes)
            The sets.
        """
        return np.array([result.mask for result in self.solve(require_dense(X))])

    @fit_with_progress
    def fit_predict(self, X: Any, y: Any = None) -> Mask:
        """Find the graph and each row's minimising set, which is less work than `fit`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_nodes)
            In each row, the cost of putting each element in the set.
        y : None
            Ignored.

        Returns
        -------
        masks : ndarray of bool of shape (n_samples, n_nodes)
            The sets. `dual_gap_` and `n_iter_` describe the search for them.
        """
        results = self._for_rows(find_minimum, self._prepare(X))
        self.dual_gap_ = max(result.value - result.lower_bound for result in results)
        self.n_iter_ = max(result.n_iter for result in results)
        return np.array([result.mask for result in results])
