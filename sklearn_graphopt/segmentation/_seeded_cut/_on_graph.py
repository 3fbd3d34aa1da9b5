"""The cut on a list of edges, which takes any data costs and any table of pairwise costs."""

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt._utils._warnings import warn
from sklearn_graphopt.graph._builders._affinity import SampleGraph
from sklearn_graphopt.graph._edges import reachable_from
from sklearn_graphopt.graph._edges_kernel import label_components
from sklearn_graphopt.mrf._model import PairwiseMRF, as_problem
from sklearn_graphopt.mrf._solve import label_by_cuts
from sklearn_graphopt.segmentation._problem import require_memory_for_classes
from sklearn_graphopt.segmentation._seeded_cut._data_costs import colour_costs, geodesic_costs
from sklearn_graphopt.segmentation._seeded_cut._settings import Labelling, Settings
from sklearn_graphopt.segmentation._solvers._connected import (
    has_clear_class,
    merge_regions,
    required_margins,
)

# Data costs grow with a region's area and the cut with its outline, so with image_scale="global"
# the default smoothing is in proportion to the image's width.
_ALPHA_PER_WIDTH = 0.4
_MAX_DEFAULT_ALPHA = 100.0


def cut_graph(graph: SampleGraph, seeds: Indices, settings: Settings) -> Labelling:
    require_memory_for_classes(graph.n, int(seeds.max()) + 1)
    alpha = _default_alpha(graph, settings) if settings.alpha is None else settings.alpha
    costs = _own_costs(graph, seeds, settings) if settings.unary is None else settings.unary.copy()
    margin = np.inf if settings.connected else None
    return cut_with_costs(graph, seeds, costs, alpha, settings.table, margin)


def cut_with_costs(
    graph: SampleGraph,
    seeds: Indices,
    costs: Floats,
    alpha: float,
    table: Floats | None,
    margin: float | None,
) -> Labelling:
    """`costs` has a row for each node, and is overwritten.

    A region without a seed stays only if its class leads by `margin`. With None, all stay.
    """
    _hold_seeds(costs, seeds)
    if table is None:
        table = 1 - np.eye(costs.shape[1])
    model = PairwiseMRF(costs, graph.ends, table, alpha * graph.weights / graph.lengths)
    result = label_by_cuts(model)
    found = Labelling(result.labels, result.energy, result.lower_bound, result.is_optimal)
    if margin is None:
        return found

    codes = _connect(graph, seeds, result.labels, costs, margin)
    if np.array_equal(codes, found.codes):
        return found
    energy = as_problem(model).energy(codes)
    if energy == np.inf:
        warn(
            "Some regions touch no seed, and joining them to their neighbours would put classes "
            "side by side that pairwise forbids. They are left as they are. Add seeds there."
        )
        return found
    is_optimal = found.is_optimal and energy <= found.energy
    return Labelling(codes, energy, min(found.lower_bound, energy), is_optimal)


def _connect(
    graph: SampleGraph, seeds: Indices, codes: Indices, costs: Floats, margin: float
) -> Indices:
    """Give each region that touches no seed to a neighbour whose class its costs allow."""
    is_cut = codes[graph.ends[:, 0]] != codes[graph.ends[:, 1]]
    regions = label_components(graph.n, graph.ends[~is_cut])
    is_kept = np.zeros(regions.max() + 1, dtype=bool)
    is_kept[regions[seeds >= 0]] = True
    if margin < np.inf:
        is_own = np.arange(costs.shape[1])[:, None] == codes
        outlines = graph.ends[is_cut], graph.weights[is_cut]
        margins = required_margins(margin, codes, regions, is_kept, *outlines)
        is_kept |= has_clear_class(regions, costs.T, is_own, margins)
    is_allowed = np.ones((len(is_kept), costs.shape[1]), dtype=bool)
    nodes, forbidden = np.nonzero(costs == np.inf)
    is_allowed[regions[nodes], forbidden] = False
    weights = (graph.weights / graph.lengths)[is_cut]
    codes = merge_regions(codes, regions, is_kept, graph.ends[is_cut], weights, is_allowed)

    if margin == np.inf and not is_allowed[~is_kept].all():
        is_uncut = codes[graph.ends[:, 0]] == codes[graph.ends[:, 1]]
        is_joined = reachable_from(seeds >= 0, graph.ends[is_uncut])
        n_apart = np.count_nonzero(reachable_from(seeds >= 0, graph.ends) & ~is_joined)
        if n_apart > 0:
            warn(
                f"{n_apart} nodes are not joined to a seed of their class, because unary forbids "
                "them the classes around them. Add seeds there, or set connected=False."
            )
    return codes


def _default_alpha(graph: SampleGraph, settings: Settings) -> float:
    if graph.coordinates is None or settings.unary is not None:
        return 1.0
    width = graph.n ** (1 / graph.coordinates.shape[1])
    return min(_MAX_DEFAULT_ALPHA, _ALPHA_PER_WIDTH * width)


def _own_costs(graph: SampleGraph, seeds: Indices, settings: Settings) -> Floats:
    costs = np.zeros((graph.n, seeds.max() + 1))
    if settings.colour_weight > 0 and graph.coordinates is not None and graph.features is not None:
        costs += settings.colour_weight * colour_costs(graph.features, seeds)
    if settings.geodesic_weight > 0:
        costs += settings.geodesic_weight * geodesic_costs(graph, seeds)
    return costs


def _hold_seeds(costs: Floats, seeds: Indices) -> None:
    """Forbid each seed every class but its own, in place."""
    seeded = np.flatnonzero(seeds >= 0)
    own_costs = costs[seeded, seeds[seeded]]
    conflicts = seeded[own_costs == np.inf]
    if len(conflicts) > 0:
        raise ValueError(f"unary forbids node {conflicts[0]} the label of its own seed.")
    costs[seeded] = np.inf
    costs[seeded, seeds[seeded]] = own_costs
