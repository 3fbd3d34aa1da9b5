"""What the seeds say about each node's label: by its colour, and by its distance from them."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.special import log_softmax
from sklearn.mixture import GaussianMixture

from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.graph._affinity import SampleGraph
from sklearn_graphopt.graph._edges_kernel import symmetric_rows

_N_COMPONENTS = 5
_MOST_SAMPLES = 3000
_BLUR = 1e-3  # the least variance of a component, as a share of the image's
_DOUBT = 1e-2  # the share of a class's colours that its seeds are taken to miss
_FLAT = 0.1  # the length of an edge without contrast, in bandwidths


def colour_costs(channels: Floats, seeds: Indices) -> Floats:
    """Minus the log-probability of each class given the colour, by a Gaussian mixture for each."""
    n_classes = seeds.max() + 1
    colours = channels / (np.abs(channels).max(initial=0) or 1)
    colours -= colours[0].copy()  # exactly zero for one colour, which the mean might not leave
    colours -= colours.mean(axis=0)
    if not colours.any():
        return np.zeros((len(seeds), n_classes))
    colours /= np.sqrt(np.mean(colours**2))
    densities = [_log_density(colours[seeds == k], colours) for k in range(n_classes)]
    # A stroke samples few of its region's colours, so each class may also produce any colour of
    # the image. One that no seed resembles then favours no class.
    anything = np.log(_DOUBT) + _log_density(colours[:: 1 + len(colours) // _MOST_SAMPLES], colours)
    return -log_softmax(np.logaddexp(densities, anything), axis=0).T


def _log_density(sample: Floats, colours: Floats) -> Floats:
    # Sorted, so that the order of the rows does not matter.
    sample = sample[np.lexsort(sample.T)][:: 1 + len(sample) // _MOST_SAMPLES]
    n_components = min(_N_COMPONENTS, len(np.unique(sample, axis=0)), 1 + len(sample) // 20)
    blur = max(_BLUR, 0.3 / len(sample))  # a few seeds understate their spread
    mixture = GaussianMixture(n_components, reg_covar=blur, tol=1e-2, random_state=0)
    return mixture.fit(np.repeat(sample, 1 + (len(sample) == 1), axis=0)).score_samples(colours)


def geodesic_costs(graph: SampleGraph, seeds: Indices) -> Floats:
    """The log of the distance to the seeds of each class, along paths that avoid contrast."""
    if graph.squares is None:
        lengths = 1 + np.log(graph.weights.max(initial=1e-300)) - np.log(graph.weights)
    else:
        lengths = (_FLAT + np.sqrt(graph.squares)) * graph.lengths
    matrix = csr_array(symmetric_rows(graph.n, graph.ends, lengths), shape=(graph.n,) * 2)
    distances = np.array(
        [
            dijkstra(matrix, indices=np.flatnonzero(seeds == k), min_only=True)
            for k in range(seeds.max() + 1)
        ]
    )
    costs = np.log(np.clip(distances, _FLAT, 1e30))
    return (costs - costs.min(axis=0)).T
