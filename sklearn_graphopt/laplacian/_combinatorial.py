"""The base of the estimators whose precision matrix is a Laplacian, and so is singular."""

from abc import abstractmethod
from functools import partial
from typing import Any, Self

import numpy as np

from sklearn_graphopt._utils._estimator import fit_with_progress
from sklearn_graphopt._utils._gaussian import (
    GaussianModelMixin,
    XTestAliasMixin,
    gaussian_log_density,
    samples_to_score,
)
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import check_real, require_dense
from sklearn_graphopt._utils._warnings import warn_unless_converged
from sklearn_graphopt.laplacian._base import BaseLaplacianLearner
from sklearn_graphopt.laplacian._costs import check_costs
from sklearn_graphopt.laplacian._data import Data
from sklearn_graphopt.laplacian._linalg._edges import Edges
from sklearn_graphopt.laplacian._problem._result import Result
from sklearn_graphopt.laplacian._solvers._components import (
    ScaledSolver,
    components,
    solve_each_component,
    solve_scaled,
)

# A weight stands in four entries of the Laplacian, so this is its share of the sum of all |L_ij|.
L1_NORM_PER_WEIGHT = 4

_CURE_FOR_DUPLICATES = "Drop one of them, or forbid that edge in connectivity"


class BaseCombinatorialLaplacian(XTestAliasMixin, GaussianModelMixin, BaseLaplacianLearner):
    """The model gives a distribution to differences within a component, and none to its level.

    A subclass chooses the algorithm in `_solver`.
    """

    alpha: float

    @abstractmethod
    def _solver(self, data: Data) -> ScaledSolver:
        """Check the algorithm's options, and return the function that solves one component."""

    def _has_l1_penalty(self) -> bool:
        """Whether `fit` adds the penalty to the costs. If not, the solver must apply its own."""
        return True

    def _store_details(self, component_results: list[Result]) -> None:
        """Store what only some solvers report."""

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
        alpha = check_real(self.alpha, "alpha")
        data, edges = self._check_input(X)
        solver = partial(solve_scaled, self._solver(data))
        allows_duplicates = self._has_l1_penalty() and alpha > 0
        location, costs = data.edge_variances(edges, find_duplicates=not allows_duplicates)
        name = type(self).__name__
        if self._has_l1_penalty():
            costs += L1_NORM_PER_WEIGHT * alpha
            cure = f"{_CURE_FOR_DUPLICATES}, or use a positive alpha."
        else:
            name += "'s convex subproblem"
            cure = f"{_CURE_FOR_DUPLICATES}. The concave penalty is bounded, so no alpha helps."
        check_costs(costs, edges, data.names, up_to="an added constant", cure=cure)

        result, component_results = solve_each_component(solver, edges, costs, self.tol)
        warn_unless_converged(name, result.gap, self.tol, result.n_iter, self.max_iter)
        self._store_details(component_results)
        support, weights = self._store_graph(edges, result)
        self._store_model(location, support, weights)
        return self

    def _store_model(self, location: Floats, edges: Edges, weights: Floats) -> None:
        """Store the Gaussian model of a graph whose edges all have weight."""
        self.location_ = location
        self.precision_ = self.laplacian_
        self.covariance_ = np.zeros_like(self.laplacian_)
        # For each node, the node of greatest degree in its component.
        self._ground = np.arange(edges.n_nodes, dtype=np.intp)
        self._log_pseudo_det = 0.0
        degrees = self.laplacian_.diagonal()
        for component in components(edges):
            nodes = component.nodes
            factor = component.edges.factorise(weights[component.positions])
            assert factor is not None
            self._log_pseudo_det += factor.log_det + float(np.log(len(nodes)))
            self.covariance_[np.ix_(nodes, nodes)] = factor.into_pseudo_inverse()
            self._ground[nodes] = nodes[degrees[nodes].argmax()]

    def _rank(self) -> int:
        """The number of nodes, less one for each component."""
        return int(np.count_nonzero(self._ground != np.arange(len(self._ground))))

    def _relative(self, X: Any) -> Floats:
        """The centred samples, less their value at the ground of each component.

        The level of a component does not matter to the model, but a high one would cost digits.
        """
        centred = self._centred(X)
        return centred - centred[:, self._ground]

    def score(self, X: Any = None, y: Any = None, *, X_test: Any = None) -> float:
        """Return the mean log-likelihood of the samples, with the pseudo-determinant.

        It is the density of each sample less its mean over every connected component. Scores are
        comparable between topologies that have the same components.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The samples, which are centred with `location_`.
        y : None
            Ignored.
        X_test : array-like of shape (n_samples, n_features)
            Another name for `X`, as in scikit-learn's covariance estimators.

        Returns
        -------
        score : float
            The log-likelihood per sample.
        """
        distance = float(self.mahalanobis(samples_to_score(X, X_test)).mean())
        return gaussian_log_density(self._rank(), self._log_pseudo_det, distance)

    def mahalanobis(self, X: Any) -> Floats:
        """Return the roughness of each centred sample: the sum over edges of w (x_i - x_j)^2.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        distances : ndarray of shape (n_samples,)
            The squared Mahalanobis distances from `location_`.
        """
        relative = self._relative(X)
        return np.maximum(np.einsum("ij,ij->i", relative @ self.laplacian_, relative), 0)

    def transform(self, X: Any) -> Floats:
        """Whiten the samples, by the symmetric square root of the Laplacian.

        Each whitened row sums to zero over every connected component. In all other directions,
        its covariance under the model is the identity.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        whitened : ndarray of shape (n_samples, n_features)
            The squared norm of a row is its squared Mahalanobis distance.
        """
        whitened = self._relative(X)
        for ground in np.unique(self._ground):
            nodes = np.flatnonzero(self._ground == ground)
            values, vectors = np.linalg.eigh(self.laplacian_[np.ix_(nodes, nodes)])
            # The first eigenvector is the constant one, whose eigenvalue is zero but for rounding.
            roots = np.sqrt(np.maximum(values[1:], 0))
            vectors = vectors[:, 1:]
            whitened[:, nodes] = (whitened[:, nodes] @ vectors * roots) @ vectors.T
        return whitened

    def predict(self, X: Any) -> Floats:
        """Predict each node from the others in its row: the weighted mean of its neighbours.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Dense samples. They are centred with `location_`, which is then added back.

        Returns
        -------
        means : ndarray of shape (n_samples, n_features)
            Entry (i, j) is the conditional mean of node j given the rest of row i. A node with no
            edge gets its `location_`.
        """
        centred = self._centred(require_dense(X))
        return self.location_ + (centred @ self.adjacency_) / self._divisors()
