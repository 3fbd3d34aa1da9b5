"""What the pairwise descent needs to know of an objective."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.cluster._problem._graph import MassGraph, sum_rows_by_group

# The columns of `Energy.node_sums`.
SIZE, VOLUME, MASS = range(3)


@dataclass(frozen=True)
class Energy(ABC):
    """An objective on partitions of `graph` into `n_clusters` clusters of at least `min_size`.

    It is a function of sums over the clusters, so that a change to two of them is cheap to judge.
    """

    graph: MassGraph
    n_clusters: int
    min_size: int

    @cached_property
    def node_sums(self) -> Floats:
        """What each node adds to the size, the volume and the mass of its cluster."""
        graph = self.graph
        return np.column_stack([np.ones(graph.n_nodes), graph.degrees, graph.mass])

    @abstractmethod
    def terms(self, cuts: Floats, sums: Floats) -> Floats:
        """Return a row for each cluster, from its cut and its row of `node_sums` added up."""

    @abstractmethod
    def combine(self, terms: Floats) -> Floats:
        """Return the value of each partition, from a row with the sum of its clusters' terms."""

    def terms_of(self, labels: Indices) -> Floats:
        sums = sum_rows_by_group(labels, self.node_sums, self.n_clusters)
        return self.terms(self.graph.cuts(labels, self.n_clusters), sums)

    def is_feasible(self, labels: Indices) -> bool:
        return np.bincount(labels, minlength=self.n_clusters).min() >= self.min_size

    def value(self, labels: Indices) -> float:
        """Return the value of a partition, or infinity if a cluster is too small."""
        if not self.is_feasible(labels):
            return np.inf
        return float(self.combine(self.terms_of(labels).sum(axis=0)))
