"""The balanced cut problem, its results, and the value of a partition.

The problem is to minimise the sum over clusters of cut / balance. The balance of a cluster is

    min(asymmetry * its mass, the mass of the rest).

The estimator reports the value for an asymmetry of 1. The multiclass energy has R - 1 for R
clusters, so that the balance is greatest for a cluster with 1 / R of the mass.

The problem is NP-hard, and the solvers prove no bound, so the `gap` of every result is infinite.
`_solvers/_cut_bound` proves one apart from them.
"""

from dataclasses import dataclass

import numpy as np

from sklearn_graphopt._utils._solver import SolverResult
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.cluster._problem._energy import MASS, Energy
from sklearn_graphopt.cluster._problem._graph import MassGraph, sum_by_group


@dataclass(frozen=True)
class Problem:
    """Split `graph` into `n_clusters` clusters, each of at least `min_size` nodes."""

    graph: MassGraph
    n_clusters: int
    min_size: int


class MulticlassEnergy(Energy):
    """The sum over R clusters of cut / balance, with the asymmetry R - 1."""

    @classmethod
    def of(cls, problem: Problem) -> "MulticlassEnergy":
        return cls(problem.graph, problem.n_clusters, problem.min_size)

    def terms(self, cuts: Floats, sums: Floats) -> Floats:
        mass, total_mass = sums[:, MASS], self.graph.mass.sum()
        balances = np.minimum((self.n_clusters - 1) * mass, total_mass - mass)
        # The subtraction may cancel, but no side is lighter than a node.
        return (cuts / np.maximum(balances, self.graph.mass.min()))[:, None]

    def combine(self, terms: Floats) -> Floats:
        return terms.sum(axis=-1)

    def value(self, labels: Indices) -> float:
        if not self.is_feasible(labels):
            return np.inf
        return ratio_sum(self.graph, labels, self.n_clusters, asymmetry=self.n_clusters - 1)


@dataclass(frozen=True, kw_only=True)
class Result(SolverResult):
    """A partition, and the descent of `n_iter` steps that led to it.

    Attributes
    ----------
    labels : ndarray of int of shape (n_nodes,)
        The cluster of each node, from 0.
    energies : list of float
        The energy at the start of that descent, and after each step.
    gain : float
        The share of the best start's energy by which that of the partition is lower.
    n_inner_iter : int
        The iterations of the inner solves, those of other starts included.
    converged : bool
        False if `max_iter` or a callback ended the descent.
    """

    labels: Indices
    energies: list[float]
    gain: float
    n_inner_iter: int
    converged: bool

    @classmethod
    def without_cut(cls, labels: Indices) -> "Result":
        """The result for a partition that cuts no edge, and so took no descent."""
        return cls(
            labels=labels,
            energies=[0.0],
            gain=0.0,
            n_inner_iter=0,
            converged=True,
            gap=np.inf,
            n_iter=0,
        )


@dataclass(frozen=True, kw_only=True)
class RelaxedResult(SolverResult):
    """The result for the relaxation of a cut in two, in which a function `f` replaces the labels.

    The other attributes are as in `Result`.
    """

    f: Floats
    energies: list[float]
    n_inner_iter: int
    converged: bool


def share_gained(before: float, after: float) -> float:
    return 1 - after / before if after < before else 0.0


def ratio_sum(graph: MassGraph, labels: Indices, n_clusters: int, asymmetry: float = 1.0) -> float:
    """Return the sum over clusters of cut / balance, by which the solvers compare partitions."""
    masses = sum_by_group(labels, graph.mass, n_clusters)
    return float(_ratios(graph.cuts(labels, n_clusters), masses, asymmetry).sum())


def cut_value(cuts: Floats, mass: Floats, labels: Indices, *, if_empty: float = np.inf) -> float:
    """Return the value that users see: the sum of the ratios, or for two clusters their one ratio.

    `cuts` has an entry for each cluster, and `mass` and `labels` have one for each node. A cluster
    that has none of the mass, or all of it, counts as `if_empty`.
    """
    n_clusters = len(cuts)
    if n_clusters < 2:
        return 0.0
    ratios = _ratios(cuts, sum_by_group(labels, mass, n_clusters), asymmetry=1.0)
    ratios[ratios == np.inf] = if_empty
    return float(ratios[0] if n_clusters == 2 else ratios.sum())


def _ratios(cuts: Floats, masses: Floats, asymmetry: float) -> Floats:
    """Return each cluster's cut over its balance, or infinity where the balance is zero."""
    mass_of_rest = masses.sum() - masses
    # For the largest cluster that subtraction may cancel, so the others are added up instead.
    largest = masses.argmax()
    mass_of_rest[largest] = np.delete(masses, largest).sum()
    balances = np.minimum(asymmetry * masses, mass_of_rest)
    return np.divide(cuts, balances, out=np.full(len(cuts), np.inf), where=balances > 0)
