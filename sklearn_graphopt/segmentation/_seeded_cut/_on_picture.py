"""The cut on an implicit grid, with scales from the seeds and their surroundings."""

import sys

import numpy as np

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Floats, Indices, Ints
from sklearn_graphopt._utils._warnings import warn_unconverged
from sklearn_graphopt.graph._builders._affinity import SampleGraph
from sklearn_graphopt.segmentation._image_energy._cache import Cache
from sklearn_graphopt.segmentation._image_energy._picture import round_for_exact_flow
from sklearn_graphopt.segmentation._image_energy._terms import Scales, data_costs, measure
from sklearn_graphopt.segmentation._problem import require_memory_for_classes
from sklearn_graphopt.segmentation._seeded_cut._on_graph import cut_with_costs
from sklearn_graphopt.segmentation._seeded_cut._settings import Labelling, Settings
from sklearn_graphopt.segmentation._seeded_picture import SeededPicture
from sklearn_graphopt.segmentation._solvers._connected import (
    has_clear_class,
    merge_regions,
    required_margins,
)
from sklearn_graphopt.segmentation._solvers._image_cut._expansion import solve_by_expansions
from sklearn_graphopt.segmentation._solvers._image_cut._min_cut import (
    flow_network,
    solve_by_min_cut,
)
from sklearn_graphopt.segmentation._solvers._image_cut._problem import Problem, Reals, Result
from sklearn_graphopt.segmentation._solvers._image_cut._regions_kernel import (
    cut_edges,
    number_regions,
)

# Expansion moves normally stop by their own rule long before this many cycles.
_MAX_CYCLES = 100
# The unit of the energy stays within this factor of the cues' weights. Beyond it, the costs would
# leave the range in which they are rounded finely enough.
_MAX_UNIT_RATIO = 1e3
# In that unit, sums of weights stay finite up to this alpha.
_MAX_ALPHA = 1e280
# With connected="auto", from this decisiveness on a region needs no seed, if its class leads by the
# margin. An unmarked vessel of the seeds' colour leads by 3 or more, and air or bone by under 0.5.
_TRUSTED_DECISIVENESS = 0.5
_CLEAR_MARGIN = 1.5
# The memory of the flow, the weights and the costs.
_BYTES_PER_PIXEL = 60
_BYTES_PER_EDGE = 20
_BYTES_PER_CANDIDATE = 12


class PictureCut:
    """The energy of a seeded picture, and its minimisation.

    Attributes
    ----------
    bandwidth : float
        The difference in colour at which an edge has the weight exp(-beta).
    """

    def __init__(self, seeded: SeededPicture, settings: Settings, cache: Cache) -> None:
        self.seeded, self.settings, self.cache = seeded, settings, cache
        self.seeds = seeded.seeds_by_class()
        self.picture, colour_unit = cache.get("range", None, seeded.picture.within_range)
        self.scales: Scales = measure(self.picture, self.seeds, cache)
        _require_memory(seeded, self.scales.n_candidates)
        if settings.has_global_weights:
            self._bandwidth = cache.get("bandwidth", None, self.picture.overall_bandwidth)
        else:
            self._bandwidth = self.scales.calibration.bandwidth
        self.bandwidth = min(colour_unit * float(self._bandwidth), sys.float_info.max)

    def solve(self) -> Labelling:
        if self.settings.table is not None or self.settings.unary is not None:
            return self._solve_on_edge_list()
        unit = self._unit()
        if self._alpha() / unit > _MAX_ALPHA:
            raise ValueError(
                f"alpha={self._alpha():g} is too large to add up beside the data costs. Lower it, "
                "or set color_weight and geodesic_weight to 0."
            )
        candidates, costs = self._costs(unit)
        round_for_exact_flow(costs)
        weights = self._weights()
        # The flow needs the memory of the blurred copy.
        self.scales = self.scales._replace(picture=self.picture)
        problem = Problem(
            candidates=candidates,
            costs=costs,
            weights=weights,
            offsets=self.seeded.picture.offsets,
            alpha=self._alpha() / unit,
        )
        result = self._minimise(problem)
        codes, energy, lower_bound = result.labels, result.energy, result.energy - result.gap
        if self._is_connected():
            seeds = np.concatenate(self.seeds)
            codes = connect_regions(problem, codes, seeds, self._clear_margin() / unit)
            if codes is not result.labels:
                energy = problem.energy(codes)
        return Labelling(
            codes=codes[self.seeded.rows],
            energy=unit * energy,
            lower_bound=unit * min(lower_bound, energy),
            is_optimal=result.gap == 0 and energy <= result.energy,
        )

    def _minimise(self, problem: Problem) -> Result:
        if self.seeded.n_classes == 2:
            if not self.cache.is_kept:
                return solve_by_min_cut(problem, n_threads=self.settings.n_threads)
            settings = self._weight_settings(), problem.alpha
            network = self.cache.get("flow", settings, lambda: flow_network(problem))
            return solve_by_min_cut(problem, start=network, n_threads=self.settings.n_threads)
        result = solve_by_expansions(problem, max_iter=_MAX_CYCLES)
        if not result.converged:
            warn_unconverged(
                "The expansion moves", result.n_iter, "another may still lower the energy", ""
            )
        return result

    def _solve_on_edge_list(self) -> Labelling:
        """The user's own costs may be negative, huge or infinite, and need the general solver."""
        seeded, settings = self.seeded, self.settings
        seeds = seeded.seeds[seeded.rows].astype(np.intp)
        require_memory_for_classes(len(seeded.seeds), seeded.n_classes)
        if settings.unary is None:
            unit = self._unit()
            costs = unit * _costs_of_all_classes(*self._costs(unit), seeded.n_classes)[seeded.rows]
        else:
            costs = settings.unary.copy()
        graph = _edge_list(seeded, self._weights())
        margin = self._clear_margin() if self._is_connected() else None
        return cut_with_costs(graph, seeds, costs, self._alpha(), settings.table, margin)

    def _alpha(self) -> float:
        if self.settings.alpha is not None:
            return self.settings.alpha
        return self.scales.default_alpha if self.settings.unary is None else 1.0

    def _unit(self) -> float:
        """What the energy is divided by. It is alpha, so that a flow outlasts a change of alpha."""
        weight = max(self.settings.colour_weight, self.settings.geodesic_weight)
        if weight == 0:
            return self._alpha() or 1.0
        return min(max(self._alpha(), weight / _MAX_UNIT_RATIO), weight * _MAX_UNIT_RATIO)

    def _is_connected(self) -> bool:
        if self.settings.connected is not None:
            return self.settings.connected
        return self.settings.unary is None

    def _clear_margin(self) -> float:
        """What a region without a seed must save on each pixel by its class, in order to stay."""
        is_decisive = self.scales.calibration.decisiveness >= _TRUSTED_DECISIVENESS
        if is_decisive and self.settings.connected is None and self.settings.colour_weight > 0:
            return _CLEAR_MARGIN * self.settings.colour_weight
        return np.inf

    def _costs(self, unit: float) -> tuple[Ints, Reals]:
        colour, geodesic = self.settings.colour_weight, self.settings.geodesic_weight
        return data_costs(self.scales, self.seeds, colour / unit, geodesic / unit, self.cache)

    def _weight_settings(self) -> tuple[float, float, float]:
        """All that the weights depend on, beside the picture: blur, bandwidth and beta."""
        blur = 0.0 if self.settings.has_global_weights else self.scales.blur
        return blur, self._bandwidth, self.settings.beta

    def _weights(self) -> Reals:
        settings = blur, bandwidth, beta = self._weight_settings()
        picture = self.scales.picture if blur > 0 else self.picture
        return self.cache.get(
            "weights", settings, lambda: picture.edge_weights(bandwidth, beta, np.float32)
        )


def _require_memory(seeded: SeededPicture, n_candidates: int) -> None:
    n_pixels, n_channels = seeded.picture.colours.shape
    per_pixel = _BYTES_PER_PIXEL + 8 * n_channels + _BYTES_PER_EDGE * len(seeded.picture.steps)
    per_pixel += _BYTES_PER_CANDIDATE * n_candidates
    require_memory(
        float(per_pixel) * n_pixels,
        f"The cut of a grid of {n_pixels:,} pixels",
        "Crop or downsample the image, or use SpanningForestSegmenter.",
    )


def connect_regions(problem: Problem, codes: Ints, seeds: Indices, margin: float = np.inf) -> Ints:
    """Give each region that touches no seed to a neighbour, unless its class leads by `margin`.

    If there is none, return `codes` itself.
    """
    regions, count = number_regions(codes, problem.weights, problem.offsets)
    is_kept = np.zeros(count, dtype=bool)
    is_kept[regions[seeds]] = True
    if is_kept.all():
        return codes
    ends, weights = cut_edges(codes, problem.weights, problem.offsets)
    if margin < np.inf:
        margins = required_margins(margin, codes, regions, is_kept, ends, weights)
        pixels = np.flatnonzero(~is_kept[regions])
        is_own = problem.candidates[:, pixels] == codes[pixels]
        is_kept |= has_clear_class(regions[pixels], problem.costs[:, pixels], is_own, margins)
    if is_kept.all():
        return codes
    return merge_regions(codes, regions, is_kept, ends, weights)


def _costs_of_all_classes(candidates: Ints, costs: Reals, n_classes: int) -> Floats:
    """In the shape (n_pixels, n_classes). A class that is no candidate costs as the dearest."""
    dearest = costs.max(axis=0, where=costs < np.inf, initial=0).astype(np.float64)
    dense = np.repeat(dearest[:, None], n_classes, axis=1)
    for classes, own_costs in zip(candidates, costs, strict=True):
        pixels = np.flatnonzero(classes >= 0)
        dense[pixels, classes[pixels]] = own_costs[pixels]
    return dense


def _edge_list(seeded: SeededPicture, weights: Reals) -> SampleGraph:
    """The graph on the rows, with weights that are already divided by the edges' lengths."""
    pixel_of_row = np.arange(len(weights))[seeded.rows]
    row_of_pixel = np.empty(len(weights), dtype=np.intc)
    row_of_pixel[pixel_of_row] = np.arange(len(pixel_of_row))
    pixels, steps = np.nonzero(weights)
    ends = row_of_pixel[np.column_stack([pixels, pixels + seeded.picture.offsets[steps]])]
    return SampleGraph(len(pixel_of_row), ends, weights[pixels, steps].astype(np.float64))
