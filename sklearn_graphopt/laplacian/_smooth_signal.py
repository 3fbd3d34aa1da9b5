"""A graph on which the samples are smooth, with no probabilistic model."""

from functools import partial
from typing import Any, Self

import numpy as np

from sklearn_graphopt._utils._estimator import fit_with_progress
from sklearn_graphopt._utils._progress import is_stopped
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import check_option, check_real
from sklearn_graphopt._utils._warnings import warn, warn_unless_converged
from sklearn_graphopt.laplacian._base import BaseLaplacianLearner
from sklearn_graphopt.laplacian._linalg._edges import Edges
from sklearn_graphopt.laplacian._moments._advice import (
    refuse_unseen_edges,
    warn_of_copies,
    warn_of_units,
)
from sklearn_graphopt.laplacian._moments._costs import check_semidefinite
from sklearn_graphopt.laplacian._problem._result import Result
from sklearn_graphopt.laplacian._problem._smooth import FrobeniusProblem, LogDegreeProblem
from sklearn_graphopt.laplacian._solvers._components import Component, solve_each_component
from sklearn_graphopt.laplacian._solvers._smooth._degree import estimate_alpha, search_alpha
from sklearn_graphopt.laplacian._solvers._smooth._frobenius import solve_by_dual_newton
from sklearn_graphopt.laplacian._solvers._smooth._log_degree import solve_by_proximal_newton

# In larger units, an absolute tolerance would ask for more digits than float64 has.
_MAX_TIGHTENING = 1e12
# That of a grid: enough for each node to show its neighbours, and few enough to read.
_DEFAULT_DEGREE = 4.0
# The share by which the mean degree may miss. The default's is wide, so that one fit often does.
_SLACK = 0.02
_DEFAULT_SLACK = 0.25
# A degree that was asked for and is missed by more than this share gets a warning.
_NOTABLE_MISS = 0.1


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
    alpha : float, default=None
        The larger, the **more** edges, and the more even their weights. It must be positive. It has
        the units of the covariance for "frobenius", and of its square for "log_degree". None
        chooses it for `mean_degree`, so that the edges do not depend on the unit of the data.
    mean_degree : float, default=None
        The number of edges that a node should have on average, if `alpha` is None. A few fits find
        it to within 2%, or to the nearest edge. None is roughly 4, to within a quarter, but at most
        half the number of nodes.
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
    missing : {"raise", "auto", "pairwise"}, default="auto"
        What to do with NaN in X. "pairwise" takes each allowed edge from the rows that have both
        its ends, and so does "auto". There is no likelihood, and so no "em".
    standardize : bool, default=False
        Learn the graph of the columns divided by their standard deviations, so that it does not
        depend on their units. The penalty, `laplacian_` and `adjacency_` are then on that scale.
        Any other fitted matrix, and any prediction, is still in the units of the data.

    Attributes
    ----------
    alpha_ : float
        The `alpha` that was used.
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

    Kalofolias and Perraudin (2019), "Large scale graph learning from smooth signals".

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
    >>> SmoothSignalGraph(mean_degree=3).fit(X).adjacency_.nnz / 10
    3.0
    """

    mean_degree: float | None = None  # also for a user's subclass whose constructor does not set it

    def __init__(
        self,
        alpha: float | None = None,
        *,
        mean_degree: float | None = None,
        model: str = "log_degree",
        degree_weight: float = 1.0,
        connectivity: Any = None,
        covariance: str | None = None,
        tol: float = 1e-4,
        max_iter: int = 1000,
        assume_centered: bool = False,
        verbose: bool | int = False,
        missing: str = "auto",
        standardize: bool = False,
    ) -> None:
        self.alpha = alpha
        self.mean_degree = mean_degree
        self.model = model
        self.degree_weight = degree_weight
        self.connectivity = connectivity
        self.covariance = covariance
        self.tol = tol
        self.max_iter = max_iter
        self.assume_centered = assume_centered
        self.verbose = verbose
        self.missing = missing
        self.standardize = standardize

    @fit_with_progress
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Learn the graph.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The samples, with a column per node, or their covariance if `covariance="precomputed"`.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            How many samples each row stands for. Whole weights act as repeated rows.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        check_option(self.model, "model", ("log_degree", "frobenius"))
        check_real(self.degree_weight, "degree_weight", closed="neither")
        self._check_alpha_and_degree()
        if self.missing == "em":
            raise ValueError(
                "missing='em' needs a likelihood, and SmoothSignalGraph has none. Set "
                "missing='pairwise'."
            )
        data, edges = self._check_input(X, sample_weight)
        refuse_unseen_edges(
            data, edges, "Drop one of the two, or forbid that edge in connectivity."
        )
        _, costs = data.edge_variances(edges, find_duplicates=False)
        check_semidefinite(costs, edges, data.names)
        warn_of_units(data, edges)
        warn_of_copies(data, edges, costs, data.variances)

        if self.alpha is None:
            alpha, result = self._solve_for_degree(edges, costs)
        else:
            alpha = float(self.alpha)
            result = self._solve(edges, costs, alpha)
        unit, tightening = self._unit_and_tightening(alpha)
        absolute_tol = self.tol * (unit / tightening)
        name = type(self).__name__
        warn_unless_converged(name, result.gap, absolute_tol, result.n_iter, self.max_iter)
        self.alpha_ = alpha
        self._store_graph(edges, result)
        return self

    def _check_alpha_and_degree(self) -> None:
        if self.alpha is not None:
            check_real(self.alpha, "alpha", closed="neither")
        if self.mean_degree is not None:
            check_real(self.mean_degree, "mean_degree", closed="neither")
            if self.alpha is not None:
                raise ValueError("mean_degree chooses alpha, so leave one of the two at None.")

    def _unit_and_tightening(self, alpha: float) -> tuple[float, float]:
        """The unit of the objective in which the solvers measure the gap, and a divisor of `tol`.

        If the unit is above 1, their tolerance is tightened by as much, which makes `tol` absolute.
        """
        unit = alpha if self.model == "frobenius" else float(self.degree_weight)
        return unit, min(max(unit, 1.0), _MAX_TIGHTENING)

    def _solve(self, edges: Edges, costs: Floats, alpha: float) -> Result:
        _, tightening = self._unit_and_tightening(alpha)

        def solve(component: Component, costs: Floats, tol: float) -> Result:
            relative_tol = tol / tightening
            if self.model == "frobenius":
                frobenius = FrobeniusProblem(component.edges, costs, alpha)
                return solve_by_dual_newton(frobenius, tol=relative_tol, max_iter=self.max_iter)
            log_degree = LogDegreeProblem(component.edges, costs, alpha, float(self.degree_weight))
            return solve_by_proximal_newton(log_degree, tol=relative_tol, max_iter=self.max_iter)

        return solve_each_component(solve, edges, costs, self.tol)[0]

    def _solve_for_degree(self, edges: Edges, costs: Floats) -> tuple[float, Result]:
        """The alpha that gives about the wanted mean degree, and the result there."""
        n_nodes = edges.n_nodes
        most = 2 * len(edges) / n_nodes
        if self.mean_degree is None:
            degree, slack = min(_DEFAULT_DEGREE, n_nodes / 2, most), _DEFAULT_SLACK
        elif self.mean_degree > most:
            raise ValueError(
                f"mean_degree is {self.mean_degree:g}, and all the allowed edges among "
                f"{n_nodes} feature(s) give only {most:g}. Lower it."
            )
        else:
            degree, slack = float(self.mean_degree), _SLACK

        degree_weight = None if self.model == "frobenius" else float(self.degree_weight)
        guess = estimate_alpha(edges, costs, degree, degree_weight)
        solve = partial(self._solve, edges, costs)
        alpha, result = search_alpha(solve, guess, n_edges=degree * n_nodes / 2, slack=slack)
        found = 2 * np.count_nonzero(result.weights) / n_nodes
        is_far = abs(found - degree) > max(_NOTABLE_MISS * degree, 2 / n_nodes)
        if self.mean_degree is not None and is_far and not is_stopped():
            warn(
                f"No alpha gives a mean degree of {degree:g}, and the nearest is {found:.3g}. "
                "Pairs that are equally close enter together, and model='log_degree' leaves no "
                "node without an edge. Ask for another mean_degree."
            )
        return alpha, result

    def _upgrade_from_format_2(self) -> None:
        super()._upgrade_from_format_2()
        if hasattr(self, "adjacency_") and self.alpha is not None:  # older formats always had one
            self.alpha_ = float(self.alpha)
