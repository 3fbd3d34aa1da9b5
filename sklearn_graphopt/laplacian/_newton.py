"""The maximum-likelihood Laplacian by Newton's method, with the l1 or a concave penalty."""

from typing import Any

from sklearn_graphopt._utils._validation import check_option, check_real
from sklearn_graphopt.laplacian._combinatorial import L1_NORM_PER_WEIGHT, BaseCombinatorialLaplacian
from sklearn_graphopt.laplacian._problem._mcp import McpProblem
from sklearn_graphopt.laplacian._problem._result import Result
from sklearn_graphopt.laplacian._solvers._components import ScaledComponent, ScaledSolver
from sklearn_graphopt.laplacian._solvers._newton._newton import solve_by_newton
from sklearn_graphopt.laplacian._solvers._reweighting import solve_by_reweighting


class LaplacianNewton(BaseCombinatorialLaplacian):
    """Learn a graph Laplacian by maximum likelihood, on our fastest solver.

    With S the covariance of the data and pdet the product of the nonzero eigenvalues, it minimises
    over Laplacians L on the allowed edges::

        -log pdet L + tr(S L) + alpha * (sum of all |L_ij|)

    **With the l1 penalty, a larger `alpha` gives more edges, not fewer.** For a sparser graph, use
    `penalty="mcp"`.

    Parameters
    ----------
    alpha : float, default=0.0
        The penalty, in the units of the covariance. With `penalty="l1"` it evens out the weights
        and **adds** edges. With `penalty="mcp"` it removes the weak ones.
    penalty : {"l1", "mcp"}, default="l1"
        The minimax concave penalty acts on standardised weights. On a typical short edge it starts
        as steeply as the l1 penalty, and then flattens, which leaves strong edges unshrunk. That
        problem is not convex: the result is a stationary point, and `dual_gap_` is that of the
        convex problem in which the penalty is replaced by its tangent.
    gamma : float, default=1.5
        How slowly "mcp" flattens, which has no units. The smaller, the nearer to a hard threshold.
        Above about 2, the number of edges no longer falls steadily as `alpha` grows.
    connectivity : matrix of shape (n_features, n_features) or networkx graph, default=None
        The edges that are allowed: the positive entries off the diagonal, dense or sparse. Their
        sizes do not matter. None allows all. It need not be connected.
    covariance : "precomputed", default=None
        If "precomputed", `fit` takes a covariance matrix, which may be singular.
    tol : float, default=1e-4
        The duality gap to reach: a bound on how far the objective is above its minimum. For "mcp"
        that is the objective with the penalty's tangent, as in `dual_gap_`.
    max_iter : int, default=1000
        The most iterations. If they run out, a `ConvergenceWarning` gives the gap that was reached,
        and the result still satisfies every constraint.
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
    adjacency_ : csr_array of shape (n_features, n_features)
        The edge weights: symmetric and positive, with an empty diagonal.
    dual_gap_ : float
        The objective is at most this far above its minimum. **For "mcp" it is no bound on the
        distance to the global minimum.** It is then the gap of the objective in which the penalty
        is replaced by its tangent at `laplacian_`: it has the same units, and is zero at any
        stationary point.
    n_iter_ : int
        The iterations that the slowest component took.
    n_features_in_ : int
        The number of nodes.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string column names.

    See Also
    --------
    LaplacianMM :
        The same optimum with the l1 penalty, by majorisation and minimisation.
    LaplacianADMM :
        The same optimum with the l1 penalty, by ADMM.
    GeneralizedLaplacian :
        A Laplacian plus a diagonal, which is positive definite.

    References
    ----------
    Zhao, Wang, Kumar and Palomar (2019), "Optimization algorithms for graph Laplacian estimation
    via ADMM and MM". Section II states the problem.

    Zhang (2010), "Nearly unbiased variable selection under minimax concave penalty".

    Examples
    --------
    Each column is the one before plus noise, so the true graph is a path of 9 edges.

    >>> import numpy as np
    >>> from sklearn_graphopt import LaplacianNewton
    >>> X = np.random.default_rng(0).normal(size=(500, 10)).cumsum(axis=1)
    >>> LaplacianNewton(alpha=0.05, penalty="mcp").fit(X).adjacency_.nnz // 2
    9
    """

    def __init__(
        self,
        alpha: float = 0.0,
        *,
        penalty: str = "l1",
        gamma: float = 1.5,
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
        self.penalty = penalty
        self.gamma = gamma
        self.connectivity = connectivity
        self.covariance = covariance
        self.tol = tol
        self.max_iter = max_iter
        self.assume_centered = assume_centered
        self.verbose = verbose
        self.missing = missing
        self.standardize = standardize

    def _has_l1_penalty(self) -> bool:
        return self.penalty == "l1" or self.alpha == 0

    def _solver(self) -> ScaledSolver:
        check_option(self.penalty, "penalty", ("l1", "mcp"))
        gamma = check_real(self.gamma, "gamma", closed="neither")

        def solve(component: ScaledComponent, tol: float) -> Result:
            if self._has_l1_penalty():
                return solve_by_newton(component.problem, tol=tol, max_iter=self.max_iter)
            slope = L1_NORM_PER_WEIGHT * float(self.alpha) / component.unit
            background = component.background
            problem = McpProblem.from_slope(component.problem, slope, gamma, background.pilot_costs)
            return solve_by_reweighting(
                problem, tol=tol, max_iter=self.max_iter, start=background.start
            )

        return solve
