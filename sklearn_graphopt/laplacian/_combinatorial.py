"""The base of the estimators whose precision matrix is a Laplacian, and so is singular."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, NamedTuple, Self

from sklearn_graphopt._utils._estimator import fit_with_progress
from sklearn_graphopt._utils._gaussian import XTestAliasMixin
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import check_real
from sklearn_graphopt._utils._warnings import warn_unless_converged
from sklearn_graphopt.laplacian._base import BaseGaussianLaplacian
from sklearn_graphopt.laplacian._linalg._edges import Edges
from sklearn_graphopt.laplacian._moments._advice import warn_of_copies, warn_of_units
from sklearn_graphopt.laplacian._moments._costs import check_costs
from sklearn_graphopt.laplacian._moments._data import Data
from sklearn_graphopt.laplacian._moments._em import SingularEM
from sklearn_graphopt.laplacian._problem._result import Result
from sklearn_graphopt.laplacian._singular_model import SingularModelMixin
from sklearn_graphopt.laplacian._solvers._components import (
    Background,
    ScaledComponent,
    ScaledSolver,
    solve_likelihood,
)
from sklearn_graphopt.laplacian._solvers._newton._newton import solve_by_newton

# A weight stands in four entries of the Laplacian, so this is its share of the sum of all |L_ij|.
L1_NORM_PER_WEIGHT = 4

_CURE_FOR_DUPLICATES = "Drop one of them, or forbid that edge in connectivity"
# Newton's iterations within EM are outside `max_iter`, and have a limit of their own.
_M_STEP_MAX_ITER = 200


class _Moments(NamedTuple):
    """The mean, the costs of the allowed edges, and what else the solver needs."""

    location: Floats
    costs: Floats
    background: Background


class BaseCombinatorialLaplacian(XTestAliasMixin, SingularModelMixin, BaseGaussianLaplacian):
    """A subclass chooses the algorithm in `_solver`."""

    alpha: float

    @abstractmethod
    def _solver(self) -> ScaledSolver:
        """Check the algorithm's options, and return the function that solves one component."""

    def _has_l1_penalty(self) -> bool:
        """Whether `fit` adds the penalty to the costs. If not, the solver must apply its own."""
        return True

    def _covariance_for_solver(self, data: Data, edges: Edges) -> Floats | None:
        """The covariance, if the solver needs more of it than the costs."""
        return None

    def _background_after(self, em: SingularEM) -> Background | None:
        """What the solver takes from the plain fit by EM, or None if it has the same optimum."""
        return None if self._has_l1_penalty() else Background(pilot_costs=em.costs)

    def _store_details(self, component_results: list[Result]) -> None:
        """Store what only some solvers report."""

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
        check_real(self.alpha, "alpha")
        data, edges = self._check_input(X, sample_weight)
        solver = self._solver()
        location, costs, background = self._moments(
            data,
            edges,
            directly=lambda: self._direct_moments(data, edges),
            by_em=lambda: self._expected_moments(data, edges, solver),
        )
        warn_of_units(data, edges)

        result, component_results = solve_likelihood(solver, edges, costs, self.tol, background)
        name = type(self).__name__ + ("" if self._has_l1_penalty() else "'s convex subproblem")
        warn_unless_converged(name, result.gap, self.tol, result.n_iter, self.max_iter)
        self._store_details(component_results)
        self._store_model(*self._store_graph(edges, result))
        self._store_units(data, location)
        return self

    def _l1_cost(self) -> float:
        return L1_NORM_PER_WEIGHT * float(self.alpha) if self._has_l1_penalty() else 0.0

    def _checked_costs(self, data: Data, edges: Edges) -> tuple[Floats, Floats]:
        """The mean and the costs, from the values that are there. Duplicates are named."""
        location, variances = data.edge_variances(edges, find_duplicates=self._l1_cost() == 0)
        costs = variances + self._l1_cost()
        if self._has_l1_penalty():
            cure = f"{_CURE_FOR_DUPLICATES}, or use a positive alpha."
        else:
            cure = f"{_CURE_FOR_DUPLICATES}. The concave penalty is bounded, so no alpha helps."
        check_costs(costs, edges, data.names, up_to="an added constant", cure=cure)
        warn_of_copies(data, edges, variances, data.variances)
        return location, costs

    def _direct_moments(self, data: Data, edges: Edges) -> _Moments:
        location, costs = self._checked_costs(data, edges)
        background = Background(covariance=self._covariance_for_solver(data, edges))
        return _Moments(location, costs, background)

    def _expected_moments(self, data: Data, edges: Edges, solver: ScaledSolver) -> _Moments:
        """EM with the plain model, and then with the solver's own if that is another.

        A penalty or a constraint that adapts to the data is set once, from the plain fit, so that
        all rounds lower one objective.
        """
        self._checked_costs(data, self._well_seen(data, edges))
        em = SingularEM(data, edges, self._l1_cost(), self.tol)
        em.run(_solve_plain, Background())
        background = self._background_after(em)
        if background is None:
            return _Moments(em.location(), em.costs, Background())
        em.run(solver, background)
        return _Moments(em.location(), em.costs, replace(background, start=em.weights))


def _solve_plain(component: ScaledComponent, tol: float) -> Result:
    start = component.background.start
    return solve_by_newton(component.problem, tol=tol, max_iter=_M_STEP_MAX_ITER, start=start)
