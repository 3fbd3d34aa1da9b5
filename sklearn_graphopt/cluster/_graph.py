"""A graph whose nodes have masses, and the balanced cuts of it."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from sklearn_graphopt._utils._typing import Floats, Indices, Ints, Mask
from sklearn_graphopt.graph._edges_kernel import label_components, symmetric_rows


class MassGraph:
    """Edges (n_edges, 2) with positive weights, and a positive mass for each node."""

    def __init__(self, ends: Ints, weights: Floats, mass: Floats) -> None:
        self.ends, self.weights, self.mass, self.n = ends, weights, mass, len(mass)

    @cached_property
    def matrix(self) -> csr_array:
        """Symmetric, with unsorted rows."""
        return csr_array(symmetric_rows(self.n, self.ends, self.weights), shape=(self.n, self.n))

    @cached_property
    def components(self) -> Ints:
        return label_components(self.n, self.ends)

    def subgraph(self, inside: Mask) -> "MassGraph":
        kept = inside[self.ends[:, 0]] & inside[self.ends[:, 1]]
        number = (np.cumsum(inside) - 1).astype(np.intc)
        return MassGraph(number[self.ends[kept]], self.weights[kept], self.mass[inside])

    def variation(self, f: Floats) -> float:
        return float(self.weights @ np.abs(f[self.ends[:, 0]] - f[self.ends[:, 1]]))

    def cuts(self, labels: Indices, n_clusters: int) -> Floats:
        """The weight of the edges that leave each cluster."""
        first, second = labels[self.ends[:, 0]], labels[self.ends[:, 1]]
        crossing = np.flatnonzero(first != second)
        sides = np.concatenate([first[crossing], second[crossing]])
        return totals(sides, np.tile(self.weights[crossing], 2), n_clusters)

    def ratio_sum(self, labels: Indices, n_clusters: int, lean: float = 1.0) -> float:
        """The sum over clusters of cut / min(lean * mass, the mass of the rest)."""
        masses = totals(labels, self.mass, n_clusters)
        return float(ratios(self.cuts(labels, n_clusters), masses, lean).sum())


def totals(group: Indices | Ints, values: Floats, n_groups: int = 0) -> Floats:
    """The sum of the values in each group. Given no values, np.bincount would return integers."""
    return np.bincount(group, values, n_groups).astype(np.float64, copy=False)


def ratios(cuts: Floats, masses: Floats, lean: float = 1.0) -> Floats:
    """Each cluster's cut over its balance; infinite for an empty cluster, or one that has all."""
    largest = masses.argmax()
    rest = masses.sum() - masses
    rest[largest] = np.delete(masses, largest).sum()  # without cancellation
    balance = np.minimum(lean * masses, rest)
    return np.divide(cuts, balance, out=np.full(len(cuts), np.inf), where=balance > 0)


def cut_value(cuts: Floats, mass: Floats, labels: Indices, worst: float = np.inf) -> float:
    """The one ratio of two clusters, or the sum for more. An empty cluster costs `worst`."""
    if len(cuts) < 2:
        return 0.0
    terms = ratios(cuts, totals(labels, mass, len(cuts)))
    terms[terms == np.inf] = worst
    return float(terms[0] if len(cuts) == 2 else terms.sum())


def quantile(f: Floats, mass: Floats, share: float) -> float:
    """The least value with at least this share of the mass at or below it."""
    if mass.min() == mass.max():
        rank = max(int(np.ceil(share * len(f) - 1e-9)) - 1, 0)
        return float(np.partition(f, rank)[rank])
    order = np.argsort(f)
    below = np.cumsum(mass[order])
    return float(f[order[np.searchsorted(below, share * below[-1])]])


def balance_and_subgradient(f: Floats, mass: Floats, lean: float = 1.0) -> tuple[float, Floats]:
    """The least of sum mass |f - c|, with values above c counted `lean` times, and a subgradient.

    For lean = 1, c is the median. The subgradient has mean zero: equation (10) of the paper.
    """
    offset = f - quantile(f, mass, lean / (1 + lean))
    v = np.where(offset > 0, lean, -1.0)
    level = offset == 0
    v[level] = 0
    v[level] = -(mass @ v) / mass[level].sum()
    return float((mass * v) @ offset), v


def best_threshold(graph: MassGraph, f: Floats, allowed: Mask) -> tuple[float, Mask]:
    """The least cut over the lighter side, among the s highest nodes with allowed[s]."""
    order = np.argsort(-f, kind="stable")
    rank = np.empty(graph.n, dtype=np.intp)
    rank[order] = np.arange(graph.n)
    first, second = rank[graph.ends[:, 0]], rank[graph.ends[:, 1]]
    opens = np.bincount(np.minimum(first, second), graph.weights, graph.n)
    closes = np.bincount(np.maximum(first, second), graph.weights, graph.n)
    # A running sum forgets what is smaller than its rounding, so that is the least it can claim.
    cuts = np.maximum(np.cumsum(opens - closes)[:-1], 1e-15 * opens.sum())
    mass = graph.mass[order]
    lighter = np.minimum(np.cumsum(mass)[:-1], np.cumsum(mass[::-1])[-2::-1])
    inside = rank <= np.argmin(np.where(allowed[1:-1], cuts / lighter, np.inf))
    return graph.ratio_sum(inside.astype(np.intp), 2) / 2, inside
