"""The base of the estimators whose rows of X are modular terms."""

from abc import ABCMeta, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from scipy.sparse import csr_array
from sklearn.base import OneToOneFeatureMixin, TransformerMixin

from sklearn_graphopt._utils._estimator import fit_with_progress, shows_progress
from sklearn_graphopt._utils._typing import Floats, Mask
from sklearn_graphopt._utils._validation import check_real, check_table, require_dense
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.graph._base._signals import BaseSignalEstimator
from sklearn_graphopt.graph._edges import edge_list
from sklearn_graphopt.submodular._convergence import Convergence
from sklearn_graphopt.submodular._functions._base import SubmodularFunction, terms_of
from sklearn_graphopt.submodular._functions._families import SetFunction
from sklearn_graphopt.submodular._options import Options
from sklearn_graphopt.submodular._problem._terms import Terms, add_terms
from sklearn_graphopt.submodular._results import MinimumResult
from sklearn_graphopt.submodular._tasks import (
    find_minimum,
    find_proximal_point,
    read_minimum,
    read_proximal_point,
    solve_for_min_norm_point,
)

_Answer = TypeVar("_Answer")
_Task = Callable[[Terms, Options], tuple[_Answer, Convergence]]


class FittedRow(NamedTuple):
    """A row of the output of `fit_transform` or `fit_predict`, with what is stored about it."""

    values: Any
    dual_gap: float
    n_iter: int
    bounds: tuple[Any, ...]  # An entry for each of the estimator's `_bound_names`.

    @classmethod
    def of_minimum(cls, minimum: MinimumResult, bounds: tuple[Any, ...]) -> "FittedRow":
        return cls(minimum.mask, minimum.value - minimum.lower_bound, minimum.n_iter, bounds)


class BaseSubmodular(
    OneToOneFeatureMixin, TransformerMixin, BaseSignalEstimator, metaclass=ABCMeta
):
    """Adds each row of X to one shared function. A subclass says how to transform the sum."""

    function: Any
    alpha: float
    n_jobs: int | None
    _bound_names: tuple[str, ...]  # The fitted attributes that have an entry for each row.

    @abstractmethod
    def _options(self) -> Options:
        """Check the parameters of the solver."""

    @staticmethod
    @abstractmethod
    def _transform_row(terms: Terms, options: Options) -> tuple[Floats, Convergence]:
        """Solve one row's function. This is static, so that workers are not sent the estimator."""

    @staticmethod
    @abstractmethod
    def _fit_row(terms: Terms, options: Options) -> tuple[FittedRow, Convergence]:
        """`_transform_row`, with the bounds."""

    @staticmethod
    @abstractmethod
    def _fit_predict_row(terms: Terms, options: Options) -> tuple[FittedRow, Convergence]:
        """Find one row's minimising set, with the bounds."""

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
        self._fit_rows(self._fit_row, X)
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
        return self._fit_rows(self._fit_row, X)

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
        return np.array(self._solve_rows(self._transform_row, self._check_signals(X)))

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
        return self._solve_rows(find_minimum, self._check_signals(X))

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
            The sets. The fitted attributes describe the search for them, so `dual_gap_` is in the
            units of the function.
        """
        return self._fit_rows(self._fit_predict_row, X)

    def _upgrade_from_format_1(self) -> None:
        super()._upgrade_from_format_1()
        if hasattr(self, "dual_gap_"):
            for name in self._bound_names:
                setattr(self, name, None)  # Format 1 did not record them.

    def _check_and_fit_graph(self, X: Any) -> Floats:
        """Check the parameters and X, set `adjacency_`, and return X as an array."""
        check_real(self.alpha, "alpha")
        self._options()
        X = check_table(self, X, reset=True)
        has_graph = self.connectivity is not None or self.shape is not None
        if has_graph or self.function is None:
            self._fit_graph(X)
        else:
            # A function that is given alone gets no chain added to it.
            self.adjacency_ = csr_array((X.shape[1], X.shape[1]))
        return X

    def _fit_rows(self, task: _Task[FittedRow], X: Any) -> Any:
        """Fit, and return the task's values for each row."""
        rows = self._solve_rows(task, self._check_and_fit_graph(X))
        self.dual_gap_ = max(row.dual_gap for row in rows)
        self.n_iter_ = max(row.n_iter for row in rows)
        for k, name in enumerate(self._bound_names):
            setattr(self, name, np.array([row.bounds[k] for row in rows]))
        return np.array([row.values for row in rows])

    def _solve_rows(self, task: _Task[_Answer], X: Floats) -> list[_Answer]:
        """The task's answer for each row of a checked X. Each row that falls short warns here."""
        terms = self._shared_terms(X.shape[1])
        options = self._options()
        arguments = [(task, row, options) for row in X]
        outcomes = Workers(terms, self.n_jobs).map(_solve_row, arguments, "row")
        for _, convergence in outcomes:
            convergence.warn_unless_converged()
        return [answer for answer, _ in outcomes]

    def _shared_terms(self, n: int) -> Terms:
        """What all the rows share: alpha times the sum of the graph's cut and `function`."""
        ends, weights = edge_list(self.adjacency_)
        terms = Terms(np.zeros(n), ends=ends, weights=weights)
        function = self.function
        if function is not None:
            if callable(function) and not isinstance(function, SubmodularFunction):
                function = SetFunction(function, n)
            given = terms_of(function)
            if given.n != n:
                raise ValueError(f"function has {given.n} elements, and X has {n} feature(s).")
            terms = add_terms([terms, given])
        return terms.times(check_real(self.alpha, "alpha"))


class BaseProximal(BaseSubmodular):
    """Transforms each row to the proximal point of its function."""

    energy_: Floats | None
    lower_bound_: Floats | None
    is_optimal_: Mask | None
    _bound_names = ("energy_", "lower_bound_", "is_optimal_")

    @staticmethod
    def _transform_row(terms: Terms, options: Options) -> tuple[Floats, Convergence]:
        result, convergence = find_proximal_point(terms, np.zeros(terms.n), options)
        return result.x, convergence

    @staticmethod
    def _fit_row(terms: Terms, options: Options) -> tuple[FittedRow, Convergence]:
        solution = solve_for_min_norm_point(terms, options)
        point, convergence = read_proximal_point(solution, np.zeros(terms.n))
        minimum, _ = read_minimum(solution)
        if convergence.is_converged and not minimum.is_optimal:
            # An entry of the point is too near zero for its sign to be sure.
            minimum, convergence = find_minimum(terms, options)
        bounds = minimum.value, minimum.lower_bound, minimum.is_optimal
        return FittedRow(point.x, point.dual_gap, point.n_iter, bounds), convergence

    @staticmethod
    def _fit_predict_row(terms: Terms, options: Options) -> tuple[FittedRow, Convergence]:
        minimum, convergence = find_minimum(terms, options)
        bounds = minimum.value, minimum.lower_bound, minimum.is_optimal
        return FittedRow.of_minimum(minimum, bounds), convergence


def _solve_row(
    terms: Terms, task: _Task[_Answer], row: Floats, options: Options
) -> tuple[_Answer, Convergence]:
    return task(terms.plus_modular(row), options)
