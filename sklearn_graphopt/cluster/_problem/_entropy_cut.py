"""The entropy cut: the objective for clusters whose sizes are unknown, and may be far from equal.

On a graph of n nodes it is

    (x + floor + 0.05 F) / (signal^4 exp(2.25 H) M^0.75),
    signal = (1 - L + 1 / n) (max(1 - F, 0) + 1 / n).

- x is the share of the weight that is cut.
- A node's ties are its number of edges, whatever their weights. Only edges that touch the 2-core
  count, so a chain or a tree that hangs from the graph has hardly any.
- H is the entropy of the clusters' shares of the ties. So exp(H) is the effective number of
  clusters: their number if they are equal, and near 1 if one holds nearly everything.
- M is the sum of min(share, 1 - share). It is 1 unless a cluster has the majority, and for two
  clusters it is the balance of the Cheeger cut.
- A leak is a cut over the cut that chance would give, and at most 1. For a cluster, chance gives
  its volume times the share of the volume outside it. L is the leak of all clusters together.
- F is the mean frailty of the clusters. That of one is its leak, plus the part by which its
  share or its number of nodes falls short of an ordinary one, whichever part is larger.
- The floor is what x would be if an average node were cut off, and had only the lightest edges.
  Without it any component would be a perfect cluster.

Where a partition cuts little, the signal is near 1 and the price of balance is in proportion to the
cut. Where all partitions cut much, as in a noisy or a dense network, the signal decides: how far
the clusters beat chance, by weight and one by one.

The powers are empirical. With 2.1 or less for exp(H), two of MNIST's digits merge, and higher ones
split large classes. With 0.5 for M, a whisker takes a cluster of a noisy network, and with 1 a
class that has the majority is split. The signal's matters little from 3 to 6, but at 3 the largest
community of an LFR network can be split.

Stray nodes, those of very small components, are left out of all this.
"""

from functools import cached_property

import numpy as np
from scipy.special import entr

from sklearn_graphopt._utils._typing import Floats, Indices, Mask
from sklearn_graphopt.cluster._problem._energy import Energy
from sklearn_graphopt.cluster._problem._graph import MassGraph, sum_by_group

# Without this term, a cluster of one node would be the cheapest way to make up the number. From
# 0.01 to 0.05 do equally well. From 0.1 on, small classes begin to be lost.
_FRAILTY_WEIGHT = 0.05
# A cluster with less than this part of the mean share is more likely a whisker or a knot of
# outliers than a class. The same share marks a component as stray.
_LEAST_ORDINARY_SHARE = 1 / 30
# The ties of a node whose edges do not count. A mass must be positive, and with this one a whisker
# is frail until it has about as many nodes as a mean cluster has ties.
_LEAST_TIES = _LEAST_ORDINARY_SHARE
# A cut through a plain cloud of n points in a plane takes a share of the weight that falls as
# 1 / sqrt(n). With this factor, the clarity of a partition gains nothing from such a cut.
_PLAIN_CUT_FACTOR = 0.3
# A weight this many times the others ties its ends, and leaves them half the digits of a sum.
_MAX_WEIGHT_GAP = 1e8


class EntropyCut(Energy):
    """The entropy cut, on a graph from `core_graph`."""

    @cached_property
    def constants(self) -> dict[str, float]:
        """All that is needed of the whole graph, in the form in which a kernel takes it."""
        graph = self.graph
        volume = graph.degrees.sum() or 1.0
        lightest = graph.weights.min() if len(graph.weights) > 0 else 1.0
        mean_n_edges = max(2 * len(graph.ends) / graph.n_nodes, 1.0)
        least_size = _least_ordinary_size(graph.n_nodes, self.n_clusters)
        return {
            "n_nodes": graph.n_nodes,
            "n_clusters": self.n_clusters,
            "volume": volume,
            "ties": graph.mass.sum(),
            "floor": lightest * mean_n_edges / volume,
            "frailty_weight": _FRAILTY_WEIGHT,
            "ordinary_share": _LEAST_ORDINARY_SHARE / self.n_clusters,
            "ordinary_size": max(least_size, self.min_size),
            "min_size": self.min_size,
        }

    def terms(self, cuts: Floats, sums: Floats) -> Floats:
        """Each cluster's cut, the cut by chance, its frailty, and its parts of H and of M."""
        size, volume, ties = sums.T
        chance_cuts = volume * (1 - volume / self.constants["volume"])
        share = ties / self.constants["ties"]
        fullness = np.minimum(
            share / self.constants["ordinary_share"], size / self.constants["ordinary_size"]
        )
        frailty = _leak(cuts, chance_cuts) + np.maximum(1 - fullness, 0)
        minority = np.minimum(share, 1 - share)
        return np.column_stack([cuts, chance_cuts, frailty, entr(share), minority])

    def combine(self, terms: Floats) -> Floats:
        cut, chance_cut, total_frailty, entropy, minority = terms.T
        frailty, least = total_frailty / self.n_clusters, 1 / self.graph.n_nodes
        cost = cut / self.constants["volume"] + self.constants["floor"] + _FRAILTY_WEIGHT * frailty
        signal = (1 - _leak(cut, chance_cut) + least) * (np.maximum(1 - frailty, 0) + least)
        return cost / (signal**4 * np.exp(2.25 * entropy) * minority**0.75)


def _least_ordinary_size(n_nodes: int, n_clusters: int) -> float:
    """The root of the mean size. In a small graph, even one node has an ordinary share."""
    return (n_nodes / n_clusters) ** 0.5


def _leak(cuts: Floats, chance_cuts: Floats) -> Floats:
    return np.divide(cuts, chance_cuts, out=np.ones(np.shape(cuts)), where=chance_cuts > cuts)


def core_graph(graph: MassGraph, n_clusters: int, min_size: int) -> tuple[MassGraph, Mask]:
    """Return the graph without its stray nodes, with their ties as masses, and who is in it.

    A component is stray if it has too few edges or nodes for an ordinary cluster of the largest.
    Together such components cut nothing, and could pass for a large cluster. None is stray if the
    others could not fill the clusters.
    """
    n_edges = np.bincount(graph.ends.ravel(), minlength=graph.n_nodes)
    component_ends = np.bincount(graph.components, n_edges)
    least_ends = _LEAST_ORDINARY_SHARE * component_ends.max() / n_clusters
    component_sizes = np.bincount(graph.components)
    least_size = _least_ordinary_size(component_sizes.max(), n_clusters)
    is_core = ((component_ends >= least_ends) & (component_sizes >= least_size))[graph.components]
    if np.count_nonzero(is_core) < n_clusters * min_size:
        is_core[:] = True
    in_two_core = _two_core(graph, n_edges)
    # A leaf of the 2-core itself is no whisker. The copies of a row of a table are such leaves.
    is_counted = in_two_core[graph.ends[:, 0]] | in_two_core[graph.ends[:, 1]]
    ties = n_edges - np.bincount(graph.ends[~is_counted].ravel(), minlength=graph.n_nodes)
    if 2 * ties[is_core].sum() <= n_edges[is_core].sum():
        ties = n_edges  # Most of the graph is trees, so they are not whiskers.
    mass = np.maximum(ties, _LEAST_TIES)
    graph = MassGraph(graph.ends, _shrink_huge_weights(graph.weights), mass)
    return graph if is_core.all() else graph.subgraph(is_core), is_core


def _two_core(graph: MassGraph, n_edges: Indices) -> Mask:
    """Remove leaves until there are none, and return the nodes that still have an edge."""
    leaves = np.flatnonzero(n_edges == 1).tolist()
    if not leaves:
        return n_edges > 0
    n_left = n_edges.copy()
    # Once a node is a leaf, the sum of its neighbours' numbers is the number of its one neighbour.
    first, second = graph.ends.T
    neighbour_sum = sum_by_group(first, second, graph.n_nodes)
    neighbour_sum += sum_by_group(second, first, graph.n_nodes)
    while leaves:
        leaf = leaves.pop()
        if n_left[leaf] == 1:  # The last node of a tree has no neighbour left.
            parent = int(neighbour_sum[leaf])
            n_left[leaf] = 0
            n_left[parent] -= 1
            neighbour_sum[parent] -= leaf
            if n_left[parent] == 1:
                leaves.append(parent)
    return n_left > 0


def _shrink_huge_weights(weights: Floats) -> Floats:
    """Scale down a minority of weights that would drown the others in the sums of volumes."""
    is_heavy = weights >= weights.max(initial=0) / _MAX_WEIGHT_GAP
    if 2 * np.count_nonzero(is_heavy) >= len(weights):
        return weights
    factor = _MAX_WEIGHT_GAP * weights[~is_heavy].max() / weights[is_heavy].min()
    return np.where(is_heavy, min(factor, 1.0) * weights, weights)


def entropy_cut_value(graph: MassGraph, labels: Indices) -> float:
    """Return the value that users see. As for the other objectives, one cluster has the value 0."""
    n_clusters = int(labels.max(initial=0)) + 1
    if n_clusters == 1:
        return 0.0
    core, is_core = core_graph(graph, n_clusters, min_size=1)
    objective = EntropyCut(core, n_clusters, min_size=1)
    with np.errstate(divide="ignore"):  # One cluster may hold the whole core.
        return float(objective.combine(objective.terms_of(labels[is_core]).sum(axis=0)))


def clarity(cut: float, volumes: Floats, other_volumes: Floats, n_nodes: int) -> float:
    """Return Q sqrt(H) / (x + 0.3 / sqrt(n)), by which different numbers of clusters compare.

    Q is the modularity, and H the entropy of `volumes`. Modularity alone would cut every large
    cloud of points to pieces, and x alone would never cut at all. `cut` is the sum of the clusters'
    cuts. `other_volumes` holds their volumes at the other ends of the edges, which are the same
    unless those lead from new nodes to fitted ones.
    """
    total = volumes.sum()
    if total == 0:
        return 0.0
    x, shares = cut / total, volumes / total
    modularity = 1 - x - shares @ (other_volumes / total)
    return float(modularity * np.sqrt(entr(shares).sum()) / (x + _PLAIN_CUT_FACTOR / n_nodes**0.5))


def clarity_of(graph: MassGraph, labels: Indices, n_clusters: int) -> float:
    volumes = sum_by_group(labels, graph.degrees, n_clusters)
    return clarity(graph.cuts(labels, n_clusters).sum(), volumes, volumes, graph.n_nodes)
