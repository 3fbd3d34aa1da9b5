"""The edges of many resamples, and their summaries."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csc_array, csr_array

from sklearn_graphopt._utils._typing import Floats, Indices, Ints
from sklearn_graphopt._utils._validation import check_real

if TYPE_CHECKING:
    import pandas

# Quantiles are taken on dense blocks of about this many weights, which is 2 MB.
_WEIGHTS_AT_ONCE = 2**18


@dataclass(frozen=True, eq=False, kw_only=True)
class EdgeBootstrap:
    """What :func:`bootstrap_edges` returns.

    A weight is that of the learner's `adjacency_`, with its sign if it has one, and 0 where there
    is no edge. For a graphical lasso it is the partial correlation. The exports, `plot_graph` and
    `plot_precision` take this object too, and show the graph of the whole table.

    Attributes
    ----------
    learner : estimator
        A clone of the learner, fitted to the whole table.
    names : list of length n_nodes
        The names of the nodes, or their numbers.
    edges : ndarray of shape (n_edges, 2)
        The sorted pairs of nodes that are joined in that fit or in any resample.
    weights : ndarray of shape (n_edges,)
        Their weights in that fit.
    resampled_weights : csc_array of shape (n_resamples - n_failed, n_edges)
        Their weights in each resample, for other summaries, such as the difference of two edges.
    n_failed : int
        The resamples that could not be fitted. They are left out of every summary.
    n_warned : int
        The resamples whose fit gave a warning. They are kept.
    """

    learner: Any
    names: list[Any] = field(repr=False)
    edges: Indices = field(repr=False)
    weights: Floats = field(repr=False)
    resampled_weights: csc_array = field(repr=False)
    n_failed: int
    n_warned: int

    @property
    def frequency(self) -> csr_array:
        """The share of the resamples that join each pair, as a symmetric matrix."""
        return self._as_matrix(self._frequencies())

    def confidence_interval(self, level: float = 0.95) -> tuple[csr_array, csr_array]:
        """Return the range of the middle share of each pair's weights.

        It shows how the learner's answer varies. A penalised weight is shrunk towards zero, and so
        is its range, which may then miss the true value.

        Parameters
        ----------
        level : float, default=0.95
            That share, between 0 and 1.

        Returns
        -------
        low, high : csr_array of shape (n_nodes, n_nodes)
            The ends. Both are 0 for a pair that is seldom or never joined.
        """
        low, high = self._ranges(level)
        return self._as_matrix(low), self._as_matrix(high)

    def to_frame(self, level: float = 0.95) -> "pandas.DataFrame":
        """Return a row for each pair that was ever joined, most frequent first. Needs pandas.

        Parameters
        ----------
        level : float, default=0.95
            The level of the intervals.

        Returns
        -------
        edges : pandas.DataFrame
            With the columns "source", "target", "estimate" (the signed weight for the whole table),
            "low", "high" and "frequency".
        """
        import pandas

        low, high = self._ranges(level)
        frequencies = self._frequencies()
        order = np.lexsort((-np.abs(self.weights), -frequencies))
        sources, targets = self.edges[order].T.tolist()
        return pandas.DataFrame(
            {
                "source": [self.names[node] for node in sources],
                "target": [self.names[node] for node in targets],
                "estimate": self.weights[order],
                "low": low[order],
                "high": high[order],
                "frequency": frequencies[order],
            }
        )

    def _edge_details(self, i: Ints, k: Ints) -> dict[str, Floats]:
        """What the exports add to these edges, which have i < k."""
        shape = (len(self.names),) * 2
        known = np.ravel_multi_index(tuple(self.edges.T), shape)
        found = known.searchsorted(np.ravel_multi_index((i, k), shape))
        low, high = self._ranges(0.95)
        return {"low": low[found], "high": high[found], "frequency": self._frequencies()[found]}

    def _frequencies(self) -> Floats:
        return np.diff(self.resampled_weights.indptr) / self.resampled_weights.shape[0]

    def _ranges(self, level: float) -> Floats:
        """A row of low ends and a row of high ends, with a column for each edge."""
        tail = (1 - check_real(level, "level", 0, 1, closed="neither")) / 2
        n_resamples, n_edges = self.resampled_weights.shape
        ranges = np.empty((2, n_edges))
        width = max(_WEIGHTS_AT_ONCE // n_resamples, 1)
        for first in range(0, n_edges, width):
            block = slice(first, first + width)
            weights = self.resampled_weights[:, block].toarray()
            ranges[:, block] = np.quantile(weights, [tail, 1 - tail], axis=0)
        return ranges

    def _as_matrix(self, values: Floats) -> csr_array:
        # scikit-learn's graph estimators take only 32-bit indices.
        i, k = self.edges.T.astype(np.intc)
        upper = csr_array((values, (i, k)), shape=(len(self.names),) * 2)
        return csr_array(upper + upper.T)
