"""What all Laplacian learners share: their input, and the attributes that describe the graph."""

from abc import ABCMeta
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from scipy.sparse import csr_array

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._tables._advice import warn_of_matrix_as_samples
from sklearn_graphopt._utils._tables._gaps import SingularModelError
from sklearn_graphopt._utils._tables._learner import TableLearner
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import check_flag, check_integer, check_option, check_real
from sklearn_graphopt.laplacian._linalg._edges import Edges
from sklearn_graphopt.laplacian._moments._advice import (
    ENOUGH_ROWS,
    refuse_unseen_edges,
    warn_of_unseen_edges,
)
from sklearn_graphopt.laplacian._moments._data import Data
from sklearn_graphopt.laplacian._moments._differences import shared_rows
from sklearn_graphopt.laplacian._problem._result import Result
from sklearn_graphopt.laplacian._topology import allowed_edges

_Moments = TypeVar("_Moments")

# How many N-by-N arrays a typical fit by Newton's method holds at once.
_N_NEWTON_ARRAYS = 6


class BaseLaplacianLearner(TableLearner, metaclass=ABCMeta):
    """A subclass's `fit` calls `_check_input`, then a solver, then `_store_graph`."""

    connectivity: Any
    covariance: str | None
    tol: float
    max_iter: int
    assume_centered: bool
    standardize: bool = False  # also for a user's subclass whose constructor does not set it

    # How many N-by-N arrays a typical fit holds at once.
    _n_arrays = _N_NEWTON_ARRAYS

    def _check_input(self, X: Any, sample_weight: Any) -> tuple[Data, Edges]:
        """Check X and the parameters that all share, and return the data and the allowed edges."""
        check_option(self.covariance, "covariance", (None, "precomputed"))
        check_real(self.tol, "tol", closed="right")
        check_integer(self.max_iter, "max_iter")
        centred = check_flag(self.assume_centered, "assume_centered")
        standardize = check_flag(self.standardize, "standardize")
        precomputed = self.covariance == "precomputed"
        if precomputed:
            table = self._read_matrix(X, sample_weight)
        else:
            table = self._read_table(X, sample_weight, min_samples=1 if centred else 2)
            warn_of_matrix_as_samples(table)
        self._check_memory(table.n_columns)
        edges = allowed_edges(self.connectivity, table.n_columns, table.names)
        data = Data(table, precomputed, centred)
        return data.standardised() if standardize else data, edges

    def _check_memory(self, n_nodes: int) -> None:
        cure = "The nodes are the columns of X. Select fewer"
        if self._n_arrays > _N_NEWTON_ARRAYS:
            cure += ", or use LaplacianNewton, which needs less"
        n_bytes = self._n_arrays * 8.0 * n_nodes * n_nodes
        require_memory(n_bytes, f"{type(self).__name__} on {n_nodes:,} nodes", f"{cure}.")

    def _store_graph(self, edges: Edges, result: Result) -> tuple[Edges, Floats]:
        """Store the attributes that all share. Return the edges with weight, and those weights."""
        has_weight = result.weights > 0
        edges = edges.take(has_weight)
        weights = result.weights[has_weight]
        upper = edges.upper_triangle(weights)
        self.adjacency_ = csr_array(upper + upper.T)
        self.laplacian_ = edges.laplacian(weights)
        self.dual_gap_ = result.gap
        self.n_iter_ = result.n_iter
        return edges, weights


class BaseGaussianLaplacian(BaseLaplacianLearner):
    """A learner with a likelihood, which can fill gaps by EM."""

    precision_: Floats
    covariance_: Floats
    _scale: Floats | None = None  # what the columns were divided by, if they were standardised

    # With `missing="auto"`, wider tables get pairwise moments: EM would take over ten seconds.
    _max_nodes_for_em = 300

    def _moments(
        self,
        data: Data,
        edges: Edges,
        *,
        directly: Callable[[], _Moments],
        by_em: Callable[[], _Moments],
    ) -> _Moments:
        """Call the one that `missing` asks for. With gaps, the direct moments are pairwise."""
        is_affordable = edges.n_nodes <= self._max_nodes_for_em
        wants_em = self.missing == "em" or (self.missing == "auto" and is_affordable)
        cure = "Drop one of the two, or forbid that edge in connectivity"
        if data.table.has_gaps and wants_em:
            try:
                moments = by_em()
            except SingularModelError:
                if self.missing == "em":
                    raise
                # Pairwise differences keep their digits between columns that are nearly equal.
            else:
                warn_of_unseen_edges(data.table, edges)
                return moments
        refuse_unseen_edges(
            data, edges, f"{cure}." if wants_em else f"{cure}, or set missing='em'."
        )
        return directly()

    @staticmethod
    def _well_seen(data: Data, edges: Edges) -> Edges:
        """The edges whose ends share enough rows to show whether they are duplicates."""
        return edges.take(shared_rows(data.table, edges) >= ENOUGH_ROWS)

    def _store_units(self, data: Data, location: Floats) -> None:
        """Bring the Gaussian model, but not the graph, back to the units of the data."""
        self._scale = data.scale
        self.location_ = location
        if data.scale is not None:
            units = np.outer(data.scale, data.scale)
            self.location_ = location * data.scale
            self.precision_ = self.precision_ / units
            self.covariance_ *= units
