"""The base of the estimators that label each row of unary costs."""

from abc import ABCMeta, abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from sklearn_graphopt._utils._estimator import fit_with_progress, shows_progress
from sklearn_graphopt._utils._typing import Floats, Indices, Ints, Mask
from sklearn_graphopt._utils._validation import (
    check_finite_table,
    check_real,
    densify,
    feature_names,
    naming_non_numbers,
    require_dense,
)
from sklearn_graphopt._utils._warnings import warn
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.graph._base._signals import BaseSignalEstimator
from sklearn_graphopt.graph._edges import edge_list
from sklearn_graphopt.mrf._model import PairwiseMRF, check_costs, check_shared_table
from sklearn_graphopt.mrf._problem import Result
from sklearn_graphopt.mrf._solve import MRFResult, public_result

# The ends of the edges, the table of pairwise costs, and the weights, which all rows share.
_Shared = tuple[Ints, Floats, Floats]


class BaseMRF(BaseSignalEstimator, metaclass=ABCMeta):
    """Makes a `PairwiseMRF` of each row of X. A subclass says how to solve one."""

    alpha: float
    pairwise: Any
    n_jobs: int | None
    energy_: Floats | None
    lower_bound_: Floats | None
    is_optimal_: Mask | None
    n_iter_: int | None

    @abstractmethod
    def _check_options(self) -> None:
        """Raise on a bad parameter of the solver."""

    @abstractmethod
    def _solve(self, model: PairwiseMRF) -> Result:
        """Label one row."""

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def _check_costs(self, X: Any, reset: bool) -> Floats:
        """Check the parameters and X, which keeps its two or three axes."""
        check_real(self.alpha, "alpha")
        self._check_options()
        X = densify(X)
        with naming_non_numbers(X, "X"):
            X = validate_data(
                self, X, reset=reset, dtype=np.float64, allow_nd=True, ensure_all_finite=False
            )
        if X.ndim == 2:
            check_finite_table(X, names=feature_names(self))
            n_labels = 2
        elif X.ndim > 3 or 0 in X.shape:
            raise ValueError(
                f"X must have shape (n_samples, n_nodes, n_labels); got {X.shape}. Flatten a "
                "grid into the second axis, and give its shape as `shape`."
            )
        else:
            check_costs(X, "X")
            n_labels = X.shape[2]
        check_costs(check_shared_table(self.pairwise, n_labels), "pairwise")
        return X

    @fit_with_progress
    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the graph, label each row, and store how good each labelling is.

        A row that cannot be labelled causes a warning here, and an error in `predict`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_nodes) or (n_samples, n_nodes, n_labels)
            The cost of label 1 minus that of label 0; or the cost of each label, where `inf`
            forbids that label.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        self._fit(X, self._solve_row_or_warn)
        return self

    def _fit(self, X: Any, solve_row: Callable[[_Shared, Floats], Result]) -> list[Result]:
        costs = self._check_costs(X, reset=True)
        self._fit_graph(costs)
        results = self._solve_rows(costs, solve_row)
        self._store(results)
        return results

    def _store(self, results: list[Result]) -> None:
        self.energy_ = np.array([result.energy for result in results])
        self.lower_bound_ = np.array([result.lower_bound for result in results])
        self.is_optimal_ = np.array([result.is_optimal for result in results])
        self.n_iter_ = max(result.n_iter - result.n_handover_iter for result in results)

    def _upgrade_from_format_1(self) -> None:
        super()._upgrade_from_format_1()
        if hasattr(self, "adjacency_"):
            # In format 1, `fit` labelled nothing.
            self.energy_ = self.lower_bound_ = self.is_optimal_ = self.n_iter_ = None

    @shows_progress
    def solve(self, X: Any) -> list[MRFResult]:
        """Label each row, and say how good each labelling is.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_nodes) or (n_samples, n_nodes, n_labels)
            The cost of label 1 minus that of label 0; or the cost of each label, where `inf`
            forbids that label.

        Returns
        -------
        results : list of MRFResult
            For each row: `labels`, `energy`, `lower_bound` and `is_optimal`.
        """
        check_is_fitted(self, "adjacency_")
        results = self._solve_rows(self._check_costs(X, reset=False), self._solve_row)
        return [public_result(result) for result in results]

    def _solve_rows(
        self, X: Floats, solve_row: Callable[[_Shared, Floats], Result]
    ) -> list[Result]:
        if X.ndim == 2:
            # X is the cost of label 1, and label 0 costs nothing.
            X = np.stack([np.zeros_like(X), X], axis=-1)
        ends, weights = edge_list(self.adjacency_)
        table = check_shared_table(self.pairwise, X.shape[2])
        workers = Workers((ends, table, self.alpha * weights), self.n_jobs)
        return workers.map(solve_row, [(unary,) for unary in X], "row")

    def _solve_row(self, shared: _Shared, unary: Floats) -> Result:
        ends, table, weights = shared
        return self._solve(PairwiseMRF(unary, ends, table, weights))

    def _solve_row_or_warn(self, shared: _Shared, unary: Floats) -> Result:
        """The fitted graph is of use for other rows, even if this one has no answer."""
        try:
            return self._solve_row(shared, unary)
        except ValueError as error:
            warn(f"A row of X was not labelled, and its energy_ is inf. {error}")
        return Result(
            labels=unary.argmin(axis=1),
            energy=np.inf,
            lower_bound=-np.inf,
            gap=np.inf,
            is_optimal=False,
            converged=False,
            solver="none",
            n_iter=0,
        )

    def predict(self, X: Any) -> Indices:
        """Label each row.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_nodes) or (n_samples, n_nodes, n_labels)
            The cost of label 1 minus that of label 0; or the cost of each label, where `inf`
            forbids that label.

        Returns
        -------
        labels : ndarray of int of shape (n_samples, n_nodes)
            The labelling of lowest energy that was found.
        """
        return np.array([result.labels for result in self.solve(require_dense(X))])

    @fit_with_progress
    def fit_predict(self, X: Any, y: Any = None) -> Indices:
        """Fit, and return the labellings that `energy_` describes.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_nodes) or (n_samples, n_nodes, n_labels)
            The cost of label 1 minus that of label 0; or the cost of each label, where `inf`
            forbids that label.
        y : None
            Ignored.

        Returns
        -------
        labels : ndarray of int of shape (n_samples, n_nodes)
            The labelling of lowest energy that was found.
        """
        return np.array([result.labels for result in self._fit(X, self._solve_row)])

    def score(self, X: Any, y: Any = None) -> float:
        """Return the share of nodes labelled as in y or, without y, minus the mean energy.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_nodes) or (n_samples, n_nodes, n_labels)
            The cost of label 1 minus that of label 0; or the cost of each label, where `inf`
            forbids that label.
        y : array-like of int of shape (n_samples, n_nodes), default=None
            The true labellings. With them a grid search can choose `alpha`.

        Returns
        -------
        score : float
            Higher is better.
        """
        results = self.solve(X)
        labels = np.array([result.labels for result in results])
        # A y with one entry per row is the target of a pipeline, and holds no labellings.
        if y is None or np.ndim(y) == 1:
            return -float(np.mean([result.energy for result in results]))
        if np.shape(y) != labels.shape:
            raise ValueError(f"y must have shape {labels.shape}; got {np.shape(y)}.")
        return float(np.mean(labels == np.asarray(y)))
