"""A graph on which the samples are smooth, with no probabilistic model."""

from typing import Any, Self

from sklearn_graphopt._utils._estimator import fit_with_progress
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import check_option, check_real
from sklearn_graphopt._utils._warnings import warn_unless_converged
from sklearn_graphopt.laplacian._base import BaseLaplacianLearner
from sklearn_graphopt.laplacian._costs import check_semidefinite
from sklearn_graphopt.laplacian._problem._result import Result
from sklearn_graphopt.laplacian._problem._smooth import FrobeniusProblem, LogDegreeProblem
from sklearn_graphopt.laplacian._solvers._components import Component, solve_each_component
from sklearn_graphopt.laplacian._solvers._smooth._frobenius import solve_by_dual_newton
from sklearn_graphopt.laplacian._solvers._smooth._log_degree import solve_by_proximal_newton

# In larger units, an absolute tolerance would ask for more digits than float64 has.
_MAX_TIGHTENING = 1e12


class SmoothSignalGraph(BaseLaplacianLearner):
    """Learn a graph on which the samples vary little.

    With S the covariance of the data, it minimises over Laplacians L on the allowed edges::

        tr(S L) + alpha * (sum over i != j of L_ij^2) - degree_weight * (sum of log L_ii)

    or with `model="frobenius"`, where the trace of L is the number of nodes::

        tr(S L) + alpha * (sum of all L_ij^2)

    Each connected component of the topology is solved alone, and so has its own trace. A node with
    no allowed edge is left out.

    Parameters
    ----------
    alpha : float, default=1.0
        The larger, the **more** edges, and the more even their weights. It must be positive. It has
        the units of the covariance for "frobenius", and of its square for "log_degree".
    model : {"log_degree", "frobenius"}, default="log_degree"
        Kalofolias's model, in which every node keeps an edge, or that of Dong et al.
    degree_weight : float, default=1.0
        For "log_degree". The edges depend only on its product with `alpha`; at a fixed product, it
        scales all weights.
    connectivity : matrix of shape (n_features, n_features) or networkx graph, default=None
        The edges that are allowed: the positive entries off the diagonal, dense or sparse. Their
        sizes do not matter. None allows all. It need not be connected.
    covariance : "precomputed", default=None
        If "precomputed", `fit` takes a covariance matrix, which may be singular.
    tol : float, default=1e-4
        The duality gap to reach. It is multiplied by `degree_weight`, or for "frobenius" by
        `alpha`, if that is below 1, so that small units do not loosen it. Above 1e12 it grows in
        proportion, so that large units do not put it out of reach.
    max_iter : int, default=1000
        The most iterations. If they run out, a `ConvergenceWarning` gives the gap that was reached,
        and the result still satisfies every constraint.
    assume_centered : bool, default=False
        If True, the mean of each column is taken to be zero.
    verbose : bool or int, default=False
        Print the gap at each iteration.

    Attributes
    ----------
    laplacian_ : ndarray of shape (n_features, n_features)
        L: symmetric, with zero row sums, and exact zeros where there is no edge.
    adjacency_ : csr_array of shape (n_features, n_features)
        The edge weights: symmetric and positive, with an empty diagonal.
    dual_gap_ : float
        The objective is at most this far above its minimum. It has the units of the objective,
        whatever `tol` was multiplied by.
    n_iter_ : int
        The iterations that the slowest component took.
    n_features_in_ : int
        The number of nodes.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string column names.

    See Also
    --------
    LaplacianNewton :
        A Laplacian by maximum likelihood, which can also score and predict.

    References
    ----------
    Zhao, Wang, Kumar and Palomar (2019), "Optimization algorithms for graph Laplacian estimation
    via ADMM and MM". Equations 7 and 8.

    Kalofolias (2016), "How to learn a graph from smooth signals".

    Dong, Thanou, Frossard and Vandergheynst (2016), "Learning Laplacian matrix in smooth graph
    signal representations".

    Examples
    --------
    Each column is the one before plus noise, so the true graph is a path of 9 edges.

    >>> import numpy as np
    >>> from sklearn_graphopt import SmoothSignalGraph
    >>> X = np.random.default_rng(0).normal(size=(500, 10)).cumsum(axis=1)
    >>> SmoothSignalGraph(alpha=0.1).fit(X).adjacency_.nnz // 2
    9
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        model: str = "log_degree",
        degree_weight: float = 1.0,
        connectivity: Any = None,
        covariance: str | None = None,
        tol: float = 1e-4,
        max_iter: int = 1000,
        assume_centered: bool = False,
        verbose: bool | int = False,
    ) -> None:
        self.alpha = alpha
        self.model = model
        self.degree_weight = degree_weight
        self.connectivity = connectivity
        self.covariance = covariance
        self.tol = tol
        self.max_iter = max_iter
        self.assume_centered = assume_centered
        self.verbose = verbose

    @fit_with_progress
    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the graph.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The samples, with a column per node, or their covariance if `covariance="precomputed"`.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        check_option(self.model, "model", ("log_degree", "frobenius"))
        alpha = check_real(self.alpha, "alpha", closed="neither")
        degree_weight = check_real(self.degree_weight, "degree_weight", closed="neither")
        data, edges = self._check_input(X)
        _, costs = data.edge_variances(edges, find_duplicates=False)
        check_semidefinite(costs, edges, data.names)

        # The solvers measure the gap in this unit of the objective. If the unit is above 1, their
        # tolerance is tightened by as much, which makes `tol` absolute.
        unit = alpha if self.model == "frobenius" else degree_weight
        tightening = min(max(unit, 1.0), _MAX_TIGHTENING)

        def solve(component: Component, costs: Floats, tol: float) -> Result:
            relative_tol = tol / tightening
            if self.model == "frobenius":
                frobenius = FrobeniusProblem(component.edges, costs, alpha)
                return solve_by_dual_newton(frobenius, tol=relative_tol, max_iter=self.max_iter)
            log_degree = LogDegreeProblem(component.edges, costs, alpha, degree_weight)
            return solve_by_proximal_newton(log_degree, tol=relative_tol, max_iter=self.max_iter)

        result, _ = solve_each_component(solve, edges, costs, self.tol)
        absolute_tol = self.tol * (unit / tightening)
        name = type(self).__name__
        warn_unless_converged(name, result.gap, absolute_tol, result.n_iter, self.max_iter)
        self._store_graph(edges, result)
        return self
