"""The estimator for variational inference in log-supermodular models."""

from typing import Any

import numpy as np

from sklearn_graphopt._utils._estimator import shows_progress
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.submodular._base import BaseSubmodular, FittedRow
from sklearn_graphopt.submodular._convergence import Convergence
from sklearn_graphopt.submodular._options import Options
from sklearn_graphopt.submodular._problem._terms import Terms
from sklearn_graphopt.submodular._tasks import (
    find_minimum,
    find_partition_bounds,
    partition_bounds_from_minimum,
)


class LogSupermodularInference(BaseSubmodular):
    """Approximate marginals, and a bound on the normaliser, of a distribution over sets.

    Each row m of X gives P(S) = exp(-alpha * F(S) - m(S)) / Z. `transform` returns the marginals
    of the product distribution that bounds Z most tightly, `score_samples` that upper bound on
    log Z, and `predict` the most probable set, which is exact.

    Parameters
    ----------
    function : SubmodularFunction or callable, default=None
        A function on the columns of X; a callable takes a boolean mask. None is the cut of the
        graph. If `connectivity` or `shape` is given as well, the cut of that graph is added.
    alpha : float, default=1.0
        The weight of the function and the cut.
    connectivity : matrix of shape (n_nodes, n_nodes), networkx graph or estimator, default=None
        The non-negative edge weights; or a graph learner, of which a clone is fitted on X and its
        `adjacency_` used. With neither this nor `shape`, the nodes form a chain.
    shape : tuple of int, default=None
        The nodes are the points of a grid of this shape, in row-major order, joined along its axes.
    solver : str, default="auto"
        "max_flow" takes cuts and modular terms. "min_norm" is the Fujishige-Wolfe algorithm.
        "accelerated", "reflections" and "alternating" decompose a sum into simple parts. "auto"
        takes a flow where it can, "min_norm" for callables and small sums, and "accelerated" for
        the rest.
    tol : float, default=1e-12
        The duality gap at which to stop, as a share of the size of the terms that are not modular.
    max_iter : int, default=None
        The most iterations. None means 1000 + 200 n major cycles, or 20,000 rounds of projections.
    n_jobs : int, default=None
        The number of rows to solve at once, on threads unless joblib is configured otherwise.
    verbose : bool or int, default=False
        Print a line for each row, and from 2 for each of its iterations. A single row's iterations
        are printed at 1.

    Attributes
    ----------
    lower_bound_ : ndarray of shape (n_samples,)
        For each row that was fitted, a number that log Z is not below.
    upper_bound_ : ndarray of shape (n_samples,)
        One that it is not above. `fit_predict` gives looser bounds than `fit`.
    dual_gap_ : float
        The largest duality gap among the rows that were fitted, in the units of the objective of
        the proximal point, or after `fit_predict` in those of the function.
    n_iter_ : int
        The most iterations that one of them took.
    adjacency_ : csr_array of shape (n_nodes, n_nodes)
        The graph.
    n_features_in_ : int
        The number of nodes.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string column names.

    See Also
    --------
    MinNormPoint : The proximal point, of which the marginals are the logistic function.
    sklearn_graphopt.submodular.log_partition_bounds : Both bounds, for a single function.

    References
    ----------
    Djolonga and Krause (2015), "Scalable variational inference in log-supermodular models".

    Examples
    --------
    >>> from sklearn_graphopt import LogSupermodularInference
    >>> model = LogSupermodularInference(alpha=1.0)
    >>> model.fit_transform([[-4, -2, 3, 3]]).round(2).tolist()
    [[0.95, 0.88, 0.08, 0.08]]
    >>> model.score_samples([[-4, -2, 3, 3]]).round(3).tolist()
    [5.333]
    """

    lower_bound_: Floats | None
    upper_bound_: Floats | None
    _bound_names = ("lower_bound_", "upper_bound_")

    def __init__(
        self,
        function: Any = None,
        *,
        alpha: float = 1.0,
        connectivity: Any = None,
        shape: Any = None,
        solver: str = "auto",
        tol: float = 1e-12,
        max_iter: int | None = None,
        n_jobs: int | None = None,
        verbose: bool | int = False,
    ) -> None:
        self.function = function
        self.alpha = alpha
        self.connectivity = connectivity
        self.shape = shape
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _options(self) -> Options:
        return Options(self.solver, self.tol, self.max_iter)

    @staticmethod
    def _transform_row(terms: Terms, options: Options) -> tuple[Floats, Convergence]:
        result, convergence = find_partition_bounds(terms, options)
        return result.marginals, convergence

    @staticmethod
    def _fit_row(terms: Terms, options: Options) -> tuple[FittedRow, Convergence]:
        result, convergence = find_partition_bounds(terms, options)
        bounds = result.lower_bound, result.upper_bound
        return FittedRow(result.marginals, result.dual_gap, result.n_iter, bounds), convergence

    @staticmethod
    def _fit_predict_row(terms: Terms, options: Options) -> tuple[FittedRow, Convergence]:
        minimum, convergence = find_minimum(terms, options)
        bounds = partition_bounds_from_minimum(terms, minimum)
        return FittedRow.of_minimum(minimum, bounds), convergence

    @shows_progress
    def score_samples(self, X: Any) -> Floats:
        """Bound the log of each row's normaliser from above.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_nodes)
            In each row, the cost of putting each element in the set.

        Returns
        -------
        bounds : ndarray of shape (n_samples,)
            Each is at least log Z.
        """
        results = self._solve_rows(find_partition_bounds, self._check_signals(X))
        return np.array([result.upper_bound for result in results])
