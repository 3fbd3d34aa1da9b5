"""The methods of a fitted Gaussian model whose precision is a Laplacian, and so is singular."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sklearn_graphopt._utils._gaussian import (
    GaussianModelMixin,
    gaussian_log_density,
    samples_to_score,
    squared_distances,
    table_to_score,
)
from sklearn_graphopt._utils._tables._gaps import Completion, complete_rows
from sklearn_graphopt._utils._typing import Floats, Indices, Mask
from sklearn_graphopt._utils._validation import require_dense
from sklearn_graphopt.laplacian._linalg._edges import Edges
from sklearn_graphopt.laplacian._solvers._components import components


class SingularModelMixin(GaussianModelMixin):
    """The model gives a distribution to differences within a component, and none to its level.

    The values of a row with gaps follow such a model too. Its Laplacian is the Schur complement,
    whose weight of spanning trees is that of the whole over the determinant among the gaps.
    """

    laplacian_: Floats
    adjacency_: csr_array
    _scale: Floats | None

    def _store_model(self, edges: Edges, weights: Floats) -> None:
        """Store the Gaussian model of a graph whose edges all have weight, on its own scale."""
        self.precision_ = self.laplacian_
        self.covariance_ = np.zeros_like(self.laplacian_)
        # For each node, the node of greatest degree in its component.
        self._ground: Indices = np.arange(edges.n_nodes, dtype=np.intp)
        self._log_pseudo_det = 0.0
        degrees = self.laplacian_.diagonal()
        for component in components(edges):
            nodes = component.nodes
            factor = component.edges.factorise(weights[component.positions])
            assert factor is not None
            self._log_pseudo_det += factor.log_det + float(np.log(len(nodes)))
            self.covariance_[np.ix_(nodes, nodes)] = factor.into_pseudo_inverse()
            self._ground[nodes] = nodes[degrees[nodes].argmax()]

    def _standardised(self, X: Any) -> Floats:
        """The centred rows on the scale of `laplacian_`, with NaN at their gaps."""
        centred = self._centred(X)
        return centred if self._scale is None else centred / self._scale

    def _component_sums(self, rows: Floats | Mask) -> Floats:
        """For each row, the sum over each component at its ground, and zeros at other nodes."""
        n = len(self._ground)
        membership = csr_array((np.ones(n), self._ground, np.arange(n + 1, dtype=np.intp)), (n, n))
        return rows @ membership

    def _relative(self, rows: Floats, with_diagonals: bool = False) -> tuple[Completion, Floats]:
        """The rows less a level for each component, with their gaps filled, and those levels.

        The level of a component does not matter to the model, but a high one would cost digits.
        """
        is_seen = ~np.isnan(rows)
        if is_seen.all():
            levels = rows[:, self._ground]
            return Completion(rows - levels, np.zeros(len(rows))), levels
        counts = self._component_sums(is_seen)
        means = self._component_sums(np.where(is_seen, rows, 0)) / np.maximum(counts, 1)
        levels = np.where(is_seen, rows, means)[:, self._ground]
        relative = rows - levels
        # One value alone says nothing, so one may be made up where a component has none.
        is_ground = self._ground == np.arange(len(self._ground))
        relative[is_ground & (counts == 0)] = 0
        return complete_rows(relative, self.laplacian_, with_diagonals=with_diagonals), levels

    def _roughness(self, relative: Floats) -> Floats:
        return np.maximum(squared_distances(relative, self.laplacian_), 0)

    def score(
        self, X: Any = None, y: Any = None, *, X_test: Any = None, sample_weight: Any = None
    ) -> float:
        """Return the mean log-likelihood of the samples, with the pseudo-determinant.

        It is the density of each sample less its mean over every connected component. Scores are
        comparable between topologies that have the same components. A row with gaps counts with the
        marginal density of its values, and an empty row not at all.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The samples, which are centred with `location_`.
        y : None
            Ignored.
        X_test : array-like of shape (n_samples, n_features)
            Another name for `X`, as in scikit-learn's covariance estimators.
        sample_weight : array-like of shape (n_samples,), default=None
            The weight of each row in the mean.

        Returns
        -------
        score : float
            The log-likelihood per sample.
        """
        table = table_to_score(self._standardised(samples_to_score(X, X_test)), sample_weight)
        shares = table.row_shares()
        completion, _ = self._relative(table.X)
        distance = float(shares @ self._roughness(completion.filled))
        if table.has_gaps:
            ranks, log_dets = self._ranks_and_log_dets(~np.isnan(table.X))
            rank, log_det = shares @ ranks, shares @ (log_dets - completion.log_dets)
        else:
            (rank,), (log_det,) = self._ranks_and_log_dets(np.ones((1, table.n_columns), bool))
        return gaussian_log_density(float(rank), float(log_det), distance)

    def _ranks_and_log_dets(self, is_seen: Mask) -> tuple[Floats, Floats]:
        """The rank of the precision of each row's values, and its log pseudo-determinant.

        That still lacks the determinant among the gaps. For one component, a pseudo-determinant is
        the weight of the spanning trees, times the squared length of the null vector, which is the
        scale, over the product of the squared scales.
        """
        squares = np.ones(len(self._ground)) if self._scale is None else self._scale**2
        sizes = np.bincount(self._ground)
        log_trees = self._log_pseudo_det - np.log(sizes[sizes > 0]).sum()
        lengths = self._component_sums(is_seen * squares)
        log_lengths = np.log(np.where(lengths > 0, lengths, 1)).sum(axis=1)
        ranks = is_seen.sum(axis=1) - np.count_nonzero(lengths, axis=1)
        return ranks, log_trees + log_lengths - is_seen @ np.log(squares)

    def mahalanobis(self, X: Any) -> Floats:
        """Return the roughness of each centred sample: the sum over edges of w (x_i - x_j)^2.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        distances : ndarray of shape (n_samples,)
            The squared Mahalanobis distances from `location_`. For a row with gaps it is that of
            its values alone.
        """
        completion, _ = self._relative(self._standardised(X))
        return self._roughness(completion.filled)

    def transform(self, X: Any) -> Floats:
        """Whiten the samples, by the symmetric square root of the Laplacian.

        Each whitened row sums to zero over every connected component. In all other directions,
        its covariance under the model is the identity. Gaps are first filled, as by `predict`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        whitened : ndarray of shape (n_samples, n_features)
            The squared norm of a row is its squared Mahalanobis distance.
        """
        completion, _ = self._relative(self._standardised(X))
        whitened = completion.filled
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

        That also fills the gaps of a row, each with the weighted mean of its filled neighbours.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Dense samples. They are centred with `location_`, which is then added back.

        Returns
        -------
        means : ndarray of shape (n_samples, n_features)
            Entry (i, j) is the conditional mean of node j given the other values of row i. If its
            component has no other value, as for a node with no edge, it is its `location_`.
        """
        rows = self._standardised(require_dense(X))
        if np.isnan(rows).any():
            means = self._means_given_values(rows)
        else:
            degrees = self.laplacian_.diagonal()
            means = (rows @ self.adjacency_) / np.where(degrees > 0, degrees, 1)
        return self._uncentred(means if self._scale is None else means * self._scale)

    def _means_given_values(self, rows: Floats) -> Floats:
        """For rows with gaps, the mean of each entry given the other values of its row."""
        is_seen = ~np.isnan(rows)
        (filled, _, _, diagonals), levels = self._relative(rows, with_diagonals=True)
        assert diagonals is not None
        has_others = self._component_sums(is_seen)[:, self._ground] > is_seen
        residuals = (filled @ self.laplacian_) / np.where(is_seen & has_others, diagonals, np.inf)
        return np.where(has_others, levels + filled - residuals, 0.0)
