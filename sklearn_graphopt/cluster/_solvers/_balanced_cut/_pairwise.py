"""Descent on two neighbouring clusters at a time.

The relaxation of a cut in two is tight, which that of all clusters together is not. So this runs
the descent of `_descent` on the graph of two clusters, from their present boundary. After each step
it takes the threshold that is best for the whole partition, and keeps it if the objective falls.
That can move a whole stretch of boundary, where no single node gains by moving.

The memory is that of two clusters, however many there are.
"""

import numpy as np
from scipy.sparse import coo_array

from sklearn_graphopt._utils._progress import report, within
from sklearn_graphopt._utils._typing import Floats, Indices, Mask
from sklearn_graphopt.cluster._problem._balanced_cut import Result, share_gained
from sklearn_graphopt.cluster._problem._energy import MASS, SIZE, Energy
from sklearn_graphopt.cluster._problem._graph import MassGraph, sum_rows_by_group
from sklearn_graphopt.cluster._solvers._balanced_cut._descent import Descent
from sklearn_graphopt.cluster._solvers._balanced_cut._options import InnerStopping
from sklearn_graphopt.cluster._solvers._balanced_cut._relaxation import (
    level_cuts,
    sums_above_and_below,
)
from sklearn_graphopt.cluster._solvers._contraction_kernel import boundary_band

# Nodes that are more edges than this from the boundary move only together. On a mesh or an image
# that saves most of the work, and a boundary can still travel further over several sweeps.
_BAND_DEPTH = 6
# The descent on a pair ends after this many steps in a row without a better threshold. It follows
# the pair's own ratio, which may lead away from the objective.
_STALL_STEPS = 2
# A threshold must lower the objective by this share, so that rounding does not count as a gain.
_LEAST_GAIN = 1e-10
# A sweep gives up after this many edges without a gain, which is some seconds of work.
_MAX_IDLE_EDGES = 2_000_000


def solve_by_pairwise_descent(
    energy: Energy, *, tol: float, max_iter: int, start: Indices, inner: InnerStopping
) -> Result:
    """Sweep over the pairs until a sweep gains less than `tol` of the energy.

    `max_iter` limits the sweeps, and the steps on one pair. `start` must be feasible.
    """
    partition = _Partition(energy, start.copy(), inner, tol, max_iter)
    energies = [energy.value(start)]
    converged = False
    for _ in range(max_iter):
        labels = partition.labels.copy()
        with within("sweep"):
            partition.sweep()
        value = energy.value(partition.labels)
        converged = not energies[-1] - value > tol * value
        if value < energies[-1]:
            labels = partition.labels
            energies.append(value)
        stopped = report("iteration", energy=energies[-1])
        if converged or stopped:
            break
    return Result(
        labels=labels,
        energies=energies,
        gain=share_gained(energies[0], energies[-1]),
        n_inner_iter=partition.n_inner_iter,
        converged=converged,
        gap=np.inf,
        n_iter=len(energies) - 1,
    )


class _Partition:
    """The labels during a descent, with the terms of each cluster and the pairs that are done."""

    def __init__(
        self, energy: Energy, labels: Indices, inner: InnerStopping, tol: float, max_steps: int
    ) -> None:
        self.labels = labels
        self.n_inner_iter = 0
        self._energy = energy
        self._inner = inner
        self._tol = tol
        self._max_steps = max_steps
        self._terms = energy.terms_of(labels)
        self._settled: dict[tuple[int, int], int] = {}  # With the edges that each took.

    def sweep(self) -> None:
        """Descend on the pairs, most strongly linked first.

        In a network all clusters touch. So a sweep ends once as many pairs in a row as there are
        clusters have gained nothing, now or since they last changed, or fewer if they are huge.
        """
        n_idle = n_idle_edges = 0
        for pair in _linked_pairs(self._energy, self.labels):
            if pair not in self._settled:
                gain, n_edges = self._descend(*pair)
                report("pair")
                if gain > self._tol:
                    self._settled = {
                        done: n for done, n in self._settled.items() if set(done).isdisjoint(pair)
                    }
                    n_idle = n_idle_edges = 0
                    continue
                self._settled[pair] = n_edges
            n_idle += 1
            n_idle_edges += self._settled[pair]
            if n_idle >= self._energy.n_clusters or n_idle_edges >= _MAX_IDLE_EDGES:
                break

    def _descend(self, first: int, second: int) -> tuple[float, int]:
        """Move the boundary of two clusters. Return the share gained, and the edges worked on."""
        energy, matrix = self._energy, self._energy.graph.matrix
        members = np.flatnonzero((self.labels == first) | (self.labels == second))
        number, ends, weights, outside = boundary_band(
            matrix.indptr,
            matrix.indices,
            matrix.data,
            self.labels,
            members,
            first,
            second,
            _BAND_DEPTH,
        )
        if len(ends) == 0:
            return 0.0, 0  # An earlier move has parted the two.
        sums = sum_rows_by_group(number, np.column_stack([energy.node_sums[members], outside]))
        band = MassGraph(ends, weights, sums[:, MASS].copy())
        indicator = np.zeros(band.n_nodes)
        indicator[number] = self.labels[members] == first

        other_terms = np.delete(self._terms, [first, second], axis=0).sum(axis=0)
        start_value = best_value = float(energy.combine(self._terms.sum(axis=0)))
        descent = Descent(band, indicator, self._inner)
        n_stalled = 0
        for _ in range(self._max_steps):
            has_moved = descent.step()
            # Even an iterate that does not lower the pair's ratio may have a good threshold.
            value, is_first, terms = _best_threshold(
                energy, band, sums, other_terms, descent.iterate
            )
            n_stalled = 0 if value < best_value * (1 - self._tol) else n_stalled + 1
            if value < best_value * (1 - _LEAST_GAIN):
                best_value = value
                self.labels[members] = np.where(is_first[number], first, second)
                self._terms[[first, second]] = terms
            if not has_moved or n_stalled == _STALL_STEPS:
                break
        self.n_inner_iter += descent.n_inner_iter
        return share_gained(start_value, best_value), len(ends)


def _linked_pairs(energy: Energy, labels: Indices) -> list[tuple[int, int]]:
    """Return the pairs of clusters that share an edge, by falling weight."""
    graph, n_clusters = energy.graph, energy.n_clusters
    one, other = labels[graph.ends[:, 0]], labels[graph.ends[:, 1]]
    is_cut = one != other
    one, other = one[is_cut], other[is_cut]
    pairs = np.minimum(one, other), np.maximum(one, other)
    # The conversion to CSR adds up the edges that join the same two clusters.
    links = coo_array((graph.weights[is_cut], pairs), shape=(n_clusters,) * 2).tocsr().tocoo()
    order = np.argsort(-links.data, kind="stable")
    return list(zip(links.row[order].tolist(), links.col[order].tolist(), strict=True))


def _best_threshold(
    energy: Energy, band: MassGraph, sums: Floats, other_terms: Floats, f: Floats
) -> tuple[float, Mask, Floats]:
    """Return the least energy over the thresholds of f, its upper side, and both sides' terms.

    `sums` has the columns of `node_sums`, and then each node's weight to the other clusters.
    """
    order, rank, cuts = level_cuts(band, f)
    above, below = sums_above_and_below(sums[order])
    terms = [energy.terms(cuts + side[:, -1], side[:, :-1]) for side in (above, below)]
    values = energy.combine(other_terms + terms[0] + terms[1])
    values[np.minimum(above[:, SIZE], below[:, SIZE]) < energy.min_size] = np.inf
    best = np.argmin(values)
    return float(values[best]), rank <= best, np.array([terms[0][best], terms[1][best]])
