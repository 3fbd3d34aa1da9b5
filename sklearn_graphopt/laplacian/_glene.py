"""The maximum-likelihood Laplacian near a nominal eigensubspace."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import numpy as np

from sklearn_graphopt._utils._progress import within
from sklearn_graphopt._utils._solver import Handover
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import check_integer, check_real
from sklearn_graphopt._utils._warnings import warn_unless_converged
from sklearn_graphopt.laplacian._first_order import BaseFirstOrderLaplacian
from sklearn_graphopt.laplacian._linalg._edges import Edges
from sklearn_graphopt.laplacian._moments._advice import refuse_unseen_edges
from sklearn_graphopt.laplacian._moments._data import Data
from sklearn_graphopt.laplacian._moments._em import SingularEM
from sklearn_graphopt.laplacian._problem._eigensubspace import (
    EigensubspaceProblem,
    EigensubspaceResult,
    Misfit,
    leading_eigenvectors,
)
from sklearn_graphopt.laplacian._problem._likelihood import Problem
from sklearn_graphopt.laplacian._problem._result import Result
from sklearn_graphopt.laplacian._solvers._admm._gle import solve_by_admm
from sklearn_graphopt.laplacian._solvers._admm._glene import solve_by_glene
from sklearn_graphopt.laplacian._solvers._components import (
    Background,
    ScaledComponent,
    ScaledSolver,
    pairs_within_components,
)
from sklearn_graphopt.laplacian._solvers._newton._newton import solve_by_newton
from sklearn_graphopt.laplacian._solvers._quadratic_penalty import solve_by_quadratic_penalty

# The default epsilon is this share of the Frobenius norm of the unconstrained estimate.
_DEFAULT_RADIUS_SHARE = 0.25
# The weights may have to shrink by epsilon over that estimate's distance. Below this ratio, the
# powers of it that the solvers form come near the ends of the range of float64.
_MIN_RADIUS_RATIO = 1e-70
# That estimate sets the default epsilon, so it is found accurately whatever `tol` is. Newton's
# iterations are outside `max_iter`, and have a limit of their own.
_UNCONSTRAINED_TOL = 1e-7
_UNCONSTRAINED_MAX_ITER = 200


class LaplacianGLENE(BaseFirstOrderLaplacian):
    """Learn a graph Laplacian that nearly shares the leading eigenvectors of the covariance.

    With S the covariance of the data and pdet the product of the nonzero eigenvalues, it minimises
    over Laplacians L on the allowed edges::

        -log pdet L + tr(S L) + alpha * (sum of all |L_ij|)

    L must also lie within `epsilon`, in Frobenius norm, of a semidefinite matrix that has those
    eigenvectors. That regularises an estimate from few samples. Each connected component of the
    topology has its own eigenvectors and its own constraint.

    The ADMM starts from the unconstrained estimate, which Newton's method finds outside the count
    of `max_iter`. If that is already within `epsilon`, it is the answer, and `handovers_` records
    it as "newton". Otherwise the one hand-over is to Newton's method ("newton"), after
    `newton_after` iterations. With `handover=False` no Newton step is taken, except within EM:
    GLE-ADMM finds the start, in up to `max_iter` iterations of its own.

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
        The objective is at most this far above its minimum under the constraint.
    n_iter_ : int
        The iterations that the slowest component took.
    n_features_in_ : int
        The number of nodes.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string column names.

    See Also
    --------
    LaplacianNewton :
        The estimate without the constraint.
    LaplacianADMM :
        The ADMM that this one extends.

    References
    ----------
    Zhao, Wang, Kumar and Palomar (2019), "Optimization algorithms for graph Laplacian estimation
    via ADMM and MM". Section V.

    Examples
    --------
    With fewer samples than nodes, the constraint holds the estimate at the radius.

    >>> import numpy as np
    >>> from sklearn_graphopt import LaplacianGLENE
    >>> X = np.random.default_rng(0).normal(size=(8, 10)).cumsum(axis=1)
    >>> model = LaplacianGLENE(epsilon=1.0).fit(X)
    >>> round(model.distance_, 2), model.dual_gap_ <= 1e-4
    (1.0, True)
    """

    _n_arrays = 78
    _max_nodes_for_em = 50  # each round of EM is a whole fit, without a warm start
    n_features_in_: int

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
        missing: str = "auto",
        standardize: bool = False,
        handover: bool = True,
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
            missing=missing,
            standardize=standardize,
            handover=handover,
        )
        self.n_eigenvectors = n_eigenvectors
        self.epsilon = epsilon

    def _solver(self) -> ScaledSolver:
        constrained_solver = self._with_handover(solve_by_glene, solve_by_quadratic_penalty)
        epsilon = self.epsilon
        if epsilon is not None:
            epsilon = check_real(epsilon, "epsilon", closed="right")
        self._check_n_eigenvectors(self.n_features_in_)

        def solve(component: ScaledComponent, tol: float) -> Result:
            S = component.background.covariance
            assert S is not None
            misfit = Misfit(leading_eigenvectors(S, self.n_eigenvectors))
            start = self._solve_without_constraint(component.problem, tol)
            return _solve_component(component, start, misfit, epsilon, constrained_solver, tol)

        return solve

    def _covariance_for_solver(self, data: Data, edges: Edges) -> Floats:
        if data.table.has_gaps:
            cure = "The eigenvectors need every pair of a component. Drop one, or set missing='em'."
            refuse_unseen_edges(data, pairs_within_components(edges), cure)
        return data.moments()[1]

    def _background_after(self, em: SingularEM) -> Background:
        return Background(pilot_weights=em.weights, covariance=em.covariance())

    def _solve_without_constraint(self, problem: Problem, tol: float) -> Result:
        """Newton's iterations are recorded as a hand-over, which shows if this is the answer."""
        start_tol = min(tol, _UNCONSTRAINED_TOL)
        with within("without the constraint", nested=False):
            if self.handover:
                result = solve_by_newton(problem, tol=start_tol, max_iter=_UNCONSTRAINED_MAX_ITER)
                return replace(result, handovers=(Handover("newton", result.n_iter),))
            result = solve_by_admm(
                problem, tol=start_tol, max_iter=self.max_iter, accelerate=self.accelerate
            )
        if self.epsilon is None:
            name = f"{type(self).__name__}'s unconstrained estimate, which sets epsilon,"
            warn_unless_converged(name, result.gap, tol, result.n_iter, self.max_iter)
        return result

    def _check_n_eigenvectors(self, n_nodes: int) -> None:
        count = self.n_eigenvectors
        if count is not None and check_integer(count, "n_eigenvectors") > n_nodes:
            raise ValueError(f"n_eigenvectors is {count}, and X has only {n_nodes} feature(s).")

    def _store_details(self, component_results: list[Result]) -> None:
        super()._store_details(component_results)
        results = cast(list[EigensubspaceResult], component_results)
        self.distance_ = max((result.distance for result in results), default=0.0)
        if self.epsilon is None:
            self.epsilon_ = max((result.epsilon for result in results), default=0.0)
        else:
            self.epsilon_ = float(self.epsilon)


def _solve_component(
    component: ScaledComponent,
    unconstrained: Result,
    misfit: Misfit,
    epsilon: float | None,
    constrained_solver: Callable[..., Result],
    tol: float,
) -> EigensubspaceResult:
    """Go on from the unconstrained optimum, unless it is already within `epsilon`.

    `epsilon`, and the result's epsilon and distance, are in the units of the data.
    """
    plain = component.problem
    result = unconstrained
    if epsilon is None:
        pilot = component.background.pilot_weights
        norm = float(
            np.linalg.norm(plain.edges.laplacian(result.weights if pilot is None else pilot))
        )
        radius = _DEFAULT_RADIUS_SHARE * norm
    else:
        radius = epsilon * component.unit
    problem = EigensubspaceProblem(plain, misfit, radius, unconstrained=result.weights)
    distance = problem.distance(result.weights)
    if radius < _MIN_RADIUS_RATIO * distance:
        raise ValueError(
            "epsilon is too small beside the Laplacian for float64. It has the units of one over "
            "the covariance: increase it, or leave it at None."
        )
    if distance > radius:
        result = constrained_solver(problem, tol=tol)
        distance = problem.distance(result.weights)
    return EigensubspaceResult(
        **vars(result), epsilon=radius / component.unit, distance=distance / component.unit
    )
