"""The maximum-likelihood Laplacian, by three algorithms, and with a nominal eigensubspace."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import check_flag, check_integer, check_option, check_real
from sklearn_graphopt.laplacian._admm import solve_admm
from sklearn_graphopt.laplacian._base import Solver
from sklearn_graphopt.laplacian._combinatorial import BaseCombinatorialLaplacian
from sklearn_graphopt.laplacian._costs import Data
from sklearn_graphopt.laplacian._eigensubspace import Misfit, leading_eigenvectors
from sklearn_graphopt.laplacian._glene import GleneSolution, solve_glene
from sklearn_graphopt.laplacian._mcp import solve_mcp
from sklearn_graphopt.laplacian._mm import solve_mm
from sklearn_graphopt.laplacian._newton import solve_newton
from sklearn_graphopt.laplacian._problem import Problem, Solution
from sklearn_graphopt.laplacian._schedule import Schedule
from sklearn_graphopt.laplacian._topology import Component


def _in_any_units(solve: Callable[[Problem, float, Component, float], Solution]) -> Solver:
    """`solve` gets costs near 1, the unit that they are in, the component and the tolerance."""

    def solver(part: Component, costs: Floats, tol: float) -> Solution:
        unit = float(np.sqrt(costs.min()) * np.sqrt(costs.max()))
        costs /= unit
        solution = solve(Problem(part.edges, costs), unit, part, tol)
        return replace(solution, weights=solution.weights / unit)

    return solver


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
        The duality gap to reach: a bound on how far the objective is above its minimum.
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
    location_ : ndarray of shape (n_features,)
        The mean.
    precision_ : ndarray of shape (n_features, n_features)
        The same array as `laplacian_`.
    covariance_ : ndarray of shape (n_features, n_features)
        Its pseudo-inverse.
    partial_correlation_ : ndarray of shape (n_features, n_features)
        The correlation of each pair given all other variables.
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

    def _has_l1_penalty(self) -> bool:
        return self.penalty == "l1" or self.alpha == 0

    def _solver(self, data: Data) -> Solver:
        check_option(self.penalty, "penalty", ("l1", "mcp"))
        gamma = check_real(self.gamma, "gamma", closed="neither")

        def solve(problem: Problem, unit: float, part: Component, tol: float) -> Solution:
            if self._has_l1_penalty():
                return solve_newton(problem, tol, self.max_iter)
            return solve_mcp(problem, 4 * float(self.alpha) / unit, gamma, tol, self.max_iter)

        return _in_any_units(solve)


class _FirstOrder(BaseCombinatorialLaplacian):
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

    def _schedule(self) -> Schedule:
        limit = self.max_iter
        if self.newton_after is not None:
            limit = min(limit, check_integer(self.newton_after, "newton_after"))
        return Schedule(check_flag(self.accelerate, "accelerate"), limit, self.max_iter)

    def _solver_for(self, algorithm: Callable[[Problem, float, int, bool], Solution]) -> Solver:
        schedule = self._schedule()
        return _in_any_units(
            lambda problem, unit, part, tol: schedule.run(algorithm, solve_newton, problem, tol)
        )

    def _store_details(self, solution: Solution, parts: list[Solution]) -> None:
        self.n_newton_iter_ = solution.n_newton_iter


class LaplacianADMM(_FirstOrder):
    """Learn a graph Laplacian by GLE-ADMM, with an adaptive rho.

    With S the covariance of the data and pdet the product of the nonzero eigenvalues, it minimises
    over Laplacians L on the allowed edges::

        -log pdet L + tr(S L) + alpha * (sum of all |L_ij|)

    An iteration is one eigendecomposition. It suits dense graphs; :class:`LaplacianNewton` finds
    the same optimum and is usually faster.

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
        happens when the weights span many decades, as they do for columns in different units. None
        is never.
    assume_centered : bool, default=False
        If True, the mean of each column is taken to be zero.
    verbose : bool or int, default=False
        Print the gap at each iteration.

    Attributes
    ----------
    laplacian_ : ndarray of shape (n_features, n_features)
        L: symmetric, with zero row sums, and exact zeros where there is no edge.
    location_ : ndarray of shape (n_features,)
        The mean.
    precision_ : ndarray of shape (n_features, n_features)
        The same array as `laplacian_`.
    covariance_ : ndarray of shape (n_features, n_features)
        Its pseudo-inverse.
    partial_correlation_ : ndarray of shape (n_features, n_features)
        The correlation of each pair given all other variables.
    n_newton_iter_ : int
        How many of the iterations were Newton's.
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

    References
    ----------
    Zhao, Wang, Kumar and Palomar, "Optimization algorithms for graph Laplacian estimation via ADMM
    and MM".
    Algorithm 1.
    """

    _n_arrays = 44

    def _solver(self, data: Data) -> Solver:
        return self._solver_for(solve_admm)


class LaplacianMM(_FirstOrder):
    """Learn a graph Laplacian by GLE-MM, with SQUAREM.

    With S the covariance of the data and pdet the product of the nonzero eigenvalues, it minimises
    over Laplacians L on the allowed edges::

        -log pdet L + tr(S L) + alpha * (sum of all |L_ij|)

    A step multiplies each weight by the square root of its effective resistance over its cost.
    Between steps, edges that are entering or leaving the graph take their exact coordinate step,
    which gives exact zeros. It suits sparse topologies; :class:`LaplacianNewton` finds the same
    optimum and is usually faster.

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
        happens when the weights span many decades, as they do for columns in different units. None
        is never.
    assume_centered : bool, default=False
        If True, the mean of each column is taken to be zero.
    verbose : bool or int, default=False
        Print the gap at each iteration.

    Attributes
    ----------
    laplacian_ : ndarray of shape (n_features, n_features)
        L: symmetric, with zero row sums, and exact zeros where there is no edge.
    location_ : ndarray of shape (n_features,)
        The mean.
    precision_ : ndarray of shape (n_features, n_features)
        The same array as `laplacian_`.
    covariance_ : ndarray of shape (n_features, n_features)
        Its pseudo-inverse.
    partial_correlation_ : ndarray of shape (n_features, n_features)
        The correlation of each pair given all other variables.
    n_newton_iter_ : int
        How many of the iterations were Newton's.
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

    References
    ----------
    Zhao, Wang, Kumar and Palomar, "Optimization algorithms for graph Laplacian estimation via ADMM
    and MM".
    Algorithm 2.
    """

    _n_arrays = 9

    def _solver(self, data: Data) -> Solver:
        return self._solver_for(solve_mm)


class LaplacianGLENE(_FirstOrder):
    """Learn a graph Laplacian that nearly shares the leading eigenvectors of the covariance.

    With S the covariance of the data and pdet the product of the nonzero eigenvalues, it minimises
    over Laplacians L on the allowed edges::

        -log pdet L + tr(S L) + alpha * (sum of all |L_ij|)

    L must also lie within `epsilon`, in Frobenius norm, of a semidefinite matrix that has those
    eigenvectors. That regularises an estimate from few samples. Each connected component of the
    topology has its own eigenvectors and its own constraint.

    The ADMM starts from the unconstrained estimate, which Newton's method finds outside the count
    of `max_iter`. If that is already within `epsilon`, it is the answer.

    Parameters
    ----------
    alpha : float, default=0.0
        The l1 penalty, in the units of the covariance. It evens out the weights, so **a larger
        alpha gives more edges, not fewer**. For a sparser graph, use
        `LaplacianNewton(penalty="mcp")`.
    n_eigenvectors : int, default=None
        How many leading eigenvectors to use; None is all. Those with eigenvalue zero are arbitrary,
        and are never used.
    epsilon : float, default=None
        The radius, in the units of the Laplacian, which are those of one over the covariance. None
        is a quarter of the Frobenius norm of the unconstrained estimate, and `inf` is no
        constraint. A radius that is too small shrinks all weights, and is far worse than none:
        choose it by cross-validation.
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
        happens when the weights span many decades, as they do for columns in different units. None
        is never.
    assume_centered : bool, default=False
        If True, the mean of each column is taken to be zero.
    verbose : bool or int, default=False
        Print the gap at each iteration.

    Attributes
    ----------
    epsilon_ : float
        The radius that was used: the largest, if it differs between components.
    distance_ : float
        How far `laplacian_` is from having the eigenvectors, in its farthest component. Fit with
        `epsilon=inf` to learn the largest radius that has any effect.
    laplacian_ : ndarray of shape (n_features, n_features)
        L: symmetric, with zero row sums, and exact zeros where there is no edge.
    location_ : ndarray of shape (n_features,)
        The mean.
    precision_ : ndarray of shape (n_features, n_features)
        The same array as `laplacian_`.
    covariance_ : ndarray of shape (n_features, n_features)
        Its pseudo-inverse.
    partial_correlation_ : ndarray of shape (n_features, n_features)
        The correlation of each pair given all other variables.
    n_newton_iter_ : int
        How many of the iterations were Newton's.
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

    References
    ----------
    Zhao, Wang, Kumar and Palomar, "Optimization algorithms for graph Laplacian estimation via ADMM
    and MM".
    Section V.
    """

    _n_arrays = 78

    def __init__(
        self,
        alpha: float = 0.0,
        *,
        n_eigenvectors: int | None = None,
        epsilon: float | None = None,
        connectivity: Any = None,
        covariance: str | None = None,
        tol: float = 1e-4,
        max_iter: int = 10_000,
        accelerate: bool = True,
        newton_after: int | None = 1000,
        assume_centered: bool = False,
        verbose: bool | int = False,
    ) -> None:
        super().__init__(
            alpha,
            connectivity=connectivity,
            covariance=covariance,
            tol=tol,
            max_iter=max_iter,
            accelerate=accelerate,
            newton_after=newton_after,
            assume_centered=assume_centered,
            verbose=verbose,
        )
        self.n_eigenvectors = n_eigenvectors
        self.epsilon = epsilon

    def _solver(self, data: Data) -> Solver:
        schedule, count, epsilon = self._schedule(), self.n_eigenvectors, self.epsilon
        if epsilon is not None:
            epsilon = check_real(epsilon, "epsilon", closed="right")
        n = data.X.shape[1]
        if count is not None and check_integer(count, "n_eigenvectors") > n:
            raise ValueError(f"n_eigenvectors is {count}, and X has only {n} feature(s).")
        S = data.moments()[1]

        def solve(problem: Problem, unit: float, part: Component, tol: float) -> Solution:
            misfit = Misfit(leading_eigenvectors(S[np.ix_(part.nodes, part.nodes)], count))
            radius = None if epsilon is None else epsilon * unit
            found = solve_glene(problem, misfit, radius, tol, schedule)
            return replace(found, epsilon=found.epsilon / unit, distance=found.distance / unit)

        return _in_any_units(solve)

    def _store_details(self, solution: Solution, parts: list[Solution]) -> None:
        super()._store_details(solution, parts)
        found = [part for part in parts if isinstance(part, GleneSolution)]
        self.distance_ = max((part.distance for part in found), default=0.0)
        largest = max((part.epsilon for part in found), default=0.0)
        self.epsilon_ = largest if self.epsilon is None else float(self.epsilon)
