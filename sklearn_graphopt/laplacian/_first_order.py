"""The maximum-likelihood Laplacian by the first-order methods GLE-ADMM and GLE-MM."""

from collections.abc import Callable
from functools import partial
from typing import Any

from sklearn_graphopt._utils._estimator import HandoverEstimator
from sklearn_graphopt._utils._solver import count_handovers
from sklearn_graphopt._utils._validation import check_flag, check_integer
from sklearn_graphopt.laplacian._combinatorial import BaseCombinatorialLaplacian
from sklearn_graphopt.laplacian._problem._result import Result
from sklearn_graphopt.laplacian._solvers._admm._gle import solve_by_admm
from sklearn_graphopt.laplacian._solvers._components import ScaledSolver
from sklearn_graphopt.laplacian._solvers._handover import solve_by_first_order_then_newton
from sklearn_graphopt.laplacian._solvers._mm import solve_by_mm
from sklearn_graphopt.laplacian._solvers._newton._newton import solve_by_newton


class BaseFirstOrderLaplacian(BaseCombinatorialLaplacian, HandoverEstimator):
    """An estimator whose first-order method hands over to Newton's if it is slow."""

    def __init__(
        self,
        alpha: float = 0.0,
        *,
        connectivity: Any = None,
        covariance: str | None = None,
        tol: float = 1e-4,
        max_iter: int = 10_000,
        accelerate: bool = True,
        newton_after: int | None = 1000,
        assume_centered: bool = False,
        verbose: bool | int = False,
        missing: str = "auto",
        standardize: bool = False,
        handover: bool = True,
    ) -> None:
        self.alpha = alpha
        self.connectivity = connectivity
        self.covariance = covariance
        self.tol = tol
        self.max_iter = max_iter
        self.accelerate = accelerate
        self.newton_after = newton_after
        self.assume_centered = assume_centered
        self.verbose = verbose
        self.missing = missing
        self.standardize = standardize
        self.handover = handover

    def _with_handover(
        self, first_order: Callable[..., Result], newton: Callable[..., Result]
    ) -> Callable[..., Result]:
        """Check the options, and join the two solvers into one that takes a problem and `tol`."""
        newton_after = self.newton_after
        if newton_after is not None:
            newton_after = check_integer(newton_after, "newton_after")
        accelerate = check_flag(self.accelerate, "accelerate")
        return partial(
            solve_by_first_order_then_newton,
            max_iter=self.max_iter,
            first_order=partial(first_order, accelerate=accelerate),
            newton=newton,
            newton_after=newton_after,
            handover=check_flag(self.handover, "handover"),
        )

    def _store_details(self, component_results: list[Result]) -> None:
        self.handovers_ = count_handovers(component_results)
        self.n_newton_iter_ = self.handovers_.get("newton", 0)

    def _upgrade_from_format_1(self) -> None:
        super()._upgrade_from_format_1()
        if hasattr(self, "n_newton_iter_"):
            # Newton's method is the only one that takes over, and format 1 counted its iterations.
            self.handovers_ = {"newton": self.n_newton_iter_} if self.n_newton_iter_ > 0 else {}


class LaplacianADMM(BaseFirstOrderLaplacian):
    """Learn a graph Laplacian by GLE-ADMM, with an adaptive rho.

    With S the covariance of the data and pdet the product of the nonzero eigenvalues, it minimises
    over Laplacians L on the allowed edges::

        -log pdet L + tr(S L) + alpha * (sum of all |L_ij|)

    An iteration is one eigendecomposition. It suits dense graphs; :class:`LaplacianNewton` finds
    the same optimum and is usually faster. Its one hand-over is to Newton's method ("newton"),
    after `newton_after` iterations.

    Parameters
    ----------
    alpha : float, default=0.0
        The l1 penalty, in the units of the covariance. It evens out the weights, so **a larger
        alpha gives more edges, not fewer**. For a sparser graph, use
        `LaplacianNewton(penalty="mcp")`.
    connectivity : matrix of shape (n_features, n_features) or networkx graph, default=None
        The edges that are allowed: the positive entries off the diagonal, dense or sparse. Their
        sizes do not matter. None allows all. It need not be connected.
    covariance : "precomputed", default=None
        If "precomputed", `fit` takes a covariance matrix, which may be singular.
    tol : float, default=1e-4
        The duality gap to reach: a bound on how far the objective is above its minimum.
    max_iter : int, default=10000
        The most iterations. If they run out, a `ConvergenceWarning` gives the gap that was reached,
        and the result still satisfies every constraint.
    accelerate : bool, default=True
        Extrapolate from the last twelve iterates (Anderson acceleration).
    newton_after : int or None, default=1000
        If this many iterations have not reached `tol`, Newton's method finishes the fit. That
        happens when the weights span many decades, as they do for columns in different units.
        None is never, and so is `handover=False`.
    assume_centered : bool, default=False
        If True, the mean of each column is taken to be zero.
    verbose : bool or int, default=False
        Print the gap at each iteration.
    missing : {"raise", "auto", "pairwise", "em"}, default="auto"
        What to do with NaN in X. "em" maximises the penalised likelihood of the values that are
        there, by expectation-maximisation. "pairwise" takes each allowed edge from the rows that
        have both its ends, which is quicker, and less accurate. "auto" is "em" for up to 300
        columns, or 50 in `LaplacianGLENE`, unless some are too nearly equal for it.
    standardize : bool, default=False
        Learn the graph of the columns divided by their standard deviations, so that it does not
        depend on their units. The penalty, `laplacian_` and `adjacency_` are then on that scale.
        Any other fitted matrix, and any prediction, is still in the units of the data.
    handover : bool, default=True
        Let another algorithm take over where this one is slow or stuck. If False, only the one
        that was chosen runs.

    Attributes
    ----------
    laplacian_ : ndarray of shape (n_features, n_features)
        L: symmetric, with zero row sums, and exact zeros where there is no edge.
    location_ : ndarray of shape (n_features,)
        The mean.
    precision_ : ndarray of shape (n_features, n_features)
        The same array as `laplacian_`, or with `standardize` that over the products of the standard
        deviations.
    covariance_ : ndarray of shape (n_features, n_features)
        The pseudo-inverse of `laplacian_`, with `standardize` times those products.
    partial_correlation_ : ndarray of shape (n_features, n_features)
        The correlation of each pair given all other variables.
    n_newton_iter_ : int
        How many of the iterations were Newton's.
    handovers_ : dict of str to int
        Each algorithm that took over, with the most iterations that it took on any part of the
        problem. It is empty if none did.
    adjacency_ : csr_array of shape (n_features, n_features)
        The edge weights: symmetric and positive, with an empty diagonal.
    dual_gap_ : float
        The objective is at most this far above its minimum.
    n_iter_ : int
        The iterations that the slowest component took.
    n_features_in_ : int
        The number of nodes.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string column names.

    See Also
    --------
    LaplacianNewton :
        The same optimum, usually faster, and a penalty that removes edges.
    LaplacianMM :
        The same optimum, by a method that suits sparse topologies.

    References
    ----------
    Zhao, Wang, Kumar and Palomar (2019), "Optimization algorithms for graph Laplacian estimation
    via ADMM and MM". Algorithm 1.

    Examples
    --------
    Each column is the one before plus noise, so the heavy edges are the 9 of a path.

    >>> import numpy as np
    >>> from sklearn_graphopt import LaplacianADMM
    >>> X = np.random.default_rng(0).normal(size=(500, 10)).cumsum(axis=1)
    >>> model = LaplacianADMM().fit(X)
    >>> (model.adjacency_ > 0.5).nnz // 2, model.dual_gap_ <= 1e-4
    (9, True)
    """

    _n_arrays = 44

    def _solver(self) -> ScaledSolver:
        solve = self._with_handover(solve_by_admm, solve_by_newton)
        return lambda component, tol: solve(component.problem, tol=tol)


class LaplacianMM(BaseFirstOrderLaplacian):
    """Learn a graph Laplacian by GLE-MM, with SQUAREM.

    With S the covariance of the data and pdet the product of the nonzero eigenvalues, it minimises
    over Laplacians L on the allowed edges::

        -log pdet L + tr(S L) + alpha * (sum of all |L_ij|)

    A step multiplies each weight by the square root of its effective resistance over its cost.
    Between steps, edges that are entering or leaving the graph take their exact coordinate step,
    which gives exact zeros. It suits sparse topologies; :class:`LaplacianNewton` finds the same
    optimum and is usually faster. Its one hand-over is to Newton's method ("newton"), after
    `newton_after` iterations.

    Parameters
    ----------
    alpha : float, default=0.0
        The l1 penalty, in the units of the covariance. It evens out the weights, so **a larger
        alpha gives more edges, not fewer**. For a sparser graph, use
        `LaplacianNewton(penalty="mcp")`.
    connectivity : matrix of shape (n_features, n_features) or networkx graph, default=None
        The edges that are allowed: the positive entries off the diagonal, dense or sparse. Their
        sizes do not matter. None allows all. It need not be connected.
    covariance : "precomputed", default=None
        If "precomputed", `fit` takes a covariance matrix, which may be singular.
    tol : float, default=1e-4
        The duality gap to reach: a bound on how far the objective is above its minimum.
    max_iter : int, default=10000
        The most iterations. If they run out, a `ConvergenceWarning` gives the gap that was reached,
        and the result still satisfies every constraint.
    accelerate : bool, default=True
        An iteration is a SQUAREM cycle of three steps, and all light edges take coordinate steps.
        If False, it is one step.
    newton_after : int or None, default=1000
        If this many iterations have not reached `tol`, Newton's method finishes the fit. That
        happens when the weights span many decades, as they do for columns in different units.
        None is never, and so is `handover=False`.
    assume_centered : bool, default=False
        If True, the mean of each column is taken to be zero.
    verbose : bool or int, default=False
        Print the gap at each iteration.
    missing : {"raise", "auto", "pairwise", "em"}, default="auto"
        What to do with NaN in X. "em" maximises the penalised likelihood of the values that are
        there, by expectation-maximisation. "pairwise" takes each allowed edge from the rows that
        have both its ends, which is quicker, and less accurate. "auto" is "em" for up to 300
        columns, or 50 in `LaplacianGLENE`, unless some are too nearly equal for it.
    standardize : bool, default=False
        Learn the graph of the columns divided by their standard deviations, so that it does not
        depend on their units. The penalty, `laplacian_` and `adjacency_` are then on that scale.
        Any other fitted matrix, and any prediction, is still in the units of the data.
    handover : bool, default=True
        Let another algorithm take over where this one is slow or stuck. If False, only the one
        that was chosen runs.

    Attributes
    ----------
    laplacian_ : ndarray of shape (n_features, n_features)
        L: symmetric, with zero row sums, and exact zeros where there is no edge.
    location_ : ndarray of shape (n_features,)
        The mean.
    precision_ : ndarray of shape (n_features, n_features)
        The same array as `laplacian_`, or with `standardize` that over the products of the standard
        deviations.
    covariance_ : ndarray of shape (n_features, n_features)
        The pseudo-inverse of `laplacian_`, with `standardize` times those products.
    partial_correlation_ : ndarray of shape (n_features, n_features)
        The correlation of each pair given all other variables.
    n_newton_iter_ : int
        How many of the iterations were Newton's.
    handovers_ : dict of str to int
        Each algorithm that took over, with the most iterations that it took on any part of the
        problem. It is empty if none did.
    adjacency_ : csr_array of shape (n_features, n_features)
        The edge weights: symmetric and positive, with an empty diagonal.
    dual_gap_ : float
        The objective is at most this far above its minimum.
    n_iter_ : int
        The iterations that the slowest component took.
    n_features_in_ : int
        The number of nodes.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string column names.

    See Also
    --------
    LaplacianNewton :
        The same optimum, usually faster, and a penalty that removes edges.
    LaplacianADMM :
        The same optimum, by a method that suits dense graphs.

    References
    ----------
    Zhao, Wang, Kumar and Palomar (2019), "Optimization algorithms for graph Laplacian estimation
    via ADMM and MM". Algorithm 2.

    Varadhan and Roland (2008), "Simple and globally convergent methods for accelerating the
    convergence of any EM algorithm".

    Examples
    --------
    If only the edges of a path are allowed, each weight is one over the variance across it.

    >>> import numpy as np
    >>> from sklearn_graphopt import LaplacianMM
    >>> X = np.random.default_rng(0).normal(size=(500, 10)).cumsum(axis=1)
    >>> path = np.eye(10, k=1) + np.eye(10, k=-1)
    >>> model = LaplacianMM(connectivity=path).fit(X)
    >>> np.allclose(model.adjacency_.diagonal(1), 1 / np.diff(X).var(axis=0))
    True
    """

    _n_arrays = 9

    def _solver(self) -> ScaledSolver:
        solve = self._with_handover(solve_by_mm, solve_by_newton)
        return lambda component, tol: solve(component.problem, tol=tol)
