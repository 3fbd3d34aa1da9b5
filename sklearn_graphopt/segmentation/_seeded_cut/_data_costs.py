"""What the seeds say about each node's label: by its colour, and by its distance from them."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.special import log_softmax
from sklearn.mixture import GaussianMixture

from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.graph._builders._affinity import SampleGraph
from sklearn_graphopt.graph._edges_kernel import symmetric_rows

# The most components in a mixture. More would follow the colours more closely, and take longer.
_MAX_COMPONENTS = 5
# A mixture gets one component, and one more for every this many seeds, so that each has some data.
_SEEDS_PER_COMPONENT = 20
# A mixture is fitted to at most this many colours, which bounds its time on a large image.
_MAX_SAMPLES = 3000
# The costs need only a rough fit, so EM stops at this gain in the mean log-likelihood.
_MIXTURE_TOL = 1e-2
# The least variance of a component, as a share of the image's, which keeps a flat colour from
# having an infinite density.
_MIN_VARIANCE = 1e-3
# A few seeds understate their spread, so the least variance is also this over their number.
_VARIANCE_OF_ONE_SEED = 0.3
# The share of a class's colours that its seeds are taken to miss. More would trust colour less.
_UNSEEN_SHARE = 1e-2

# The length of an edge without contrast, in bandwidths. It lets plain distance count a little. It
# is also the least distance, so that a seed's own has a logarithm.
_FLAT_EDGE_LENGTH = 0.1
# The distance to a class that cannot be reached. It is finite, so that no label is forbidden.
_MAX_DISTANCE = 1e30
# This stands in for the greatest weight of a graph without edges, which needs a logarithm too.
_TINY_WEIGHT = 1e-300


def colour_costs(channels: Floats, seeds: Indices) -> Floats:
    """Minus the log-probability of each class given the colour, by a Gaussian mixture for each.

    `channels` has a row for each node, and so has the result. `seeds` holds a class or -1.
    """
    n_classes = seeds.max() + 1
    colours = _standardise(channels)
    if not colours.any():
        return np.zeros((len(seeds), n_classes))
    by_class = [_log_density(colours[seeds == k], colours) for k in range(n_classes)]
    # A stroke samples few of its region's colours, so each class may also produce any colour of
    # the image. One that no seed resembles then favours no class.
    unseen = np.log(_UNSEEN_SHARE) + _log_density(_thin_out(colours), colours)
    return -log_softmax(np.logaddexp(by_class, unseen), axis=0).T


def _standardise(channels: Floats) -> Floats:
    """Centre the channels and give them a mean square of 1. An image of one colour becomes 0."""
    # Scaling comes first, so that the squares neither overflow nor underflow.
    largest = np.abs(channels).max(initial=0)
    colours = channels / (largest if largest > 0 else 1)
    # Subtracting a pixel leaves one colour at exactly zero, which subtracting the mean might not.
    colours -= colours[0].copy()
    colours -= colours.mean(axis=0)
    if colours.any():
        colours /= np.sqrt(np.mean(colours**2))
    return colours


def _thin_out(rows: Floats) -> Floats:
    """At most _MAX_SAMPLES of the rows, evenly spaced."""
    return rows[:: 1 + len(rows) // _MAX_SAMPLES]


def _log_density(sample: Floats, colours: Floats) -> Floats:
    """The log-density of each of the colours, under a Gaussian mixture fitted to the sample."""
    # The sample is sorted, so that the order of its rows does not matter.
    sample = _thin_out(sample[np.lexsort(sample.T)])
    n_distinct = len(np.unique(sample, axis=0))
    n_components = min(_MAX_COMPONENTS, n_distinct, 1 + len(sample) // _SEEDS_PER_COMPONENT)
    min_variance = max(_MIN_VARIANCE, _VARIANCE_OF_ONE_SEED / len(sample))
    if len(sample) == 1:
        # GaussianMixture refuses a single row.
        sample = np.repeat(sample, 2, axis=0)
    mixture = GaussianMixture(
        n_components, reg_covar=min_variance, tol=_MIXTURE_TOL, random_state=0
    )
    return mixture.fit(np.ascontiguousarray(sample)).score_samples(colours)


def geodesic_costs(graph: SampleGraph, seeds: Indices) -> Floats:
    """The log of the distance to the seeds of each class, along paths that avoid contrast.

    The result has a row for each node, in which the nearest class costs 0.
    """
    rows = symmetric_rows(graph.n, graph.ends, _geodesic_lengths(graph))
    lengths = csr_array(rows, shape=(graph.n, graph.n))
    distances = np.array(
        [
            dijkstra(lengths, indices=np.flatnonzero(seeds == k), min_only=True)
            for k in range(seeds.max() + 1)
        ]
    )
    costs = np.log(np.clip(distances, _FLAT_EDGE_LENGTH, _MAX_DISTANCE))
    return (costs - costs.min(axis=0)).T


def _geodesic_lengths(graph: SampleGraph) -> Floats:
    """The length of each edge, which grows with the contrast across it."""
    if graph.squares is None:
        # A precomputed graph has only weights. Its strongest edge gets the length 1.
        strongest = graph.weights.max(initial=_TINY_WEIGHT)
        return 1 + np.log(strongest) - np.log(graph.weights)
    lengths = (_FLAT_EDGE_LENGTH + np.sqrt(graph.squares)) * graph.lengths
    # A bridge between islands is a last resort: it counts as much as a path through all the nodes.
    lengths[graph.bridges] *= graph.n
    return lengths
