"""The best binary labelling of a grid, as a minimum cut in whole numbers.

1. Relaxation. Each edge in turn carries the flow that would level the excesses at its ends, and a
   little more. That is successive over-relaxation on the dual of total variation denoising, whose
   solution has the signs of a minimum cut (Chambolle, 2005, "Total variation minimization and a
   class of binary MRF models"). A few sweeps in 32-bit vectors cancel nearly all noise.
2. Search. Push-relabel in 64 bits makes that flow maximal.
3. Proof. Every term was rounded down, so the flow is feasible for the true terms too. Unless the
   terms that the cut pays have lost next to nothing, `finish_in_floats` goes on from that flow.

Threads take a slab of the grid each, and the search then goes on across the seams, as in Liu and
Sun (2010), "Parallel graph-cuts by adaptive bottom-up merging". Whole numbers are never rounded,
so the cut depends neither on the slabs nor on the flow at the start.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise
from threading import Event
from typing import NamedTuple, TypeVar

import numpy as np

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt.graph._problem import GridEdges, LabellingResult, Reals
from sklearn_graphopt.graph._solvers._grid_flow._in_floats import finish_in_floats, may_hide_a_tie
from sklearn_graphopt.graph._solvers._grid_flow._network_kernel import (
    MOST_STEPS,
    NO_DEFICIT_IN_REACH,
    STRETCH,
    GridNetwork,
)
from sklearn_graphopt.graph._solvers._grid_flow._plan import Plan, make_plan
from sklearn_graphopt.graph._solvers._grid_flow._search_kernel import Search

_Result = TypeVar("_Result")

# The cut is accepted if rounding took at most this share of it. Adding it up in float64 would err
# by about as much.
_NEGLIGIBLE_SHARE = 1e-14
# Even that little can break a tie. A larger picture with few grey levels nearly always has some
# near tie, and settling it in floats would double the time.
_MAX_NODES_TO_SETTLE_TIES = 10_000
# A slab with fewer edges than this is solved in about the time that it takes to start a thread.
_MIN_EDGES_PER_SLAB = 50_000
# In a slab of fewer layers than this, the seams would leave most of the work to be done again.
_MIN_LAYERS_PER_SLAB = 4
# A search that reaches more than this share of its slab is moving flow so far that the other slabs
# would undo it. The rest is left to the search of the whole grid.
_MAX_LOCAL_SHARE = 0.2
# An excess, a label, three masks, three lists and the answer; and the flow along an edge.
_BYTES_PER_NODE = 40.0
_BYTES_PER_EDGE = 8.0
# Above this weight, an excess could overflow when it is converted from units back to a float.
_MAX_WEIGHT = 1e300
# A C int must hold a node's number with any offset added.
_MAX_NODES = 2**30 - 5

_INVALID_COSTS = "A cost is NaN or -inf, or a node has no label of finite cost."


class InvalidCostsError(ValueError):
    """The costs are checked as they are loaded, which saves a pass over them."""


class _Slab(NamedTuple):
    number: int
    start: int
    stop: int


def require_grid_cut(n_nodes: int, n_steps: int, has_weight_arrays: bool) -> None:
    """Refuse a grid that is too large for the memory or for the indices."""
    task, cure = f"The cut of a grid of {n_nodes:,} points", "Use a smaller grid."
    per_edge = _BYTES_PER_EDGE + (8.0 if has_weight_arrays else 0.0)
    require_memory(n_nodes * (_BYTES_PER_NODE + per_edge * n_steps), task, cure)
    if n_nodes > _MAX_NODES:
        raise ValueError(f"{task} is too large for 32-bit indices. {cure}")


class GridCut:
    """Minimum cuts with one set of edges. Each `solve` starts from the flow of the one before.

    A change of the costs changes only the excesses, so that flow is still feasible, as in Kohli and
    Torr (2007), "Dynamic graph cuts for efficient inference in Markov random fields".
    """

    def __init__(self, edges: GridEdges) -> None:
        self.edges = edges
        self._network: GridNetwork | None = None
        self._is_mirrored = False

    def solve(self, costs: Reals, n_threads: int = 1) -> LabellingResult | None:
        """The optimal labelling with the fewest ones, or None if every energy is infinite.

        `costs` has a row for each node and a column for each label. The grid must not be empty.
        """
        if len(self.edges.offsets) > MOST_STEPS or self.edges.largest_finite_weight > _MAX_WEIGHT:
            if not np.isfinite(costs.min(axis=1)).all():
                raise InvalidCostsError(_INVALID_COSTS)
            return finish_in_floats(self.edges, costs)

        # A solve that is interrupted leaves no flow behind.
        network, self._network = self._network, None
        plan = None
        if network is None:
            plan = make_plan(self.edges, costs)
            network = GridNetwork(self.edges, plan.ceiling)
            self._is_mirrored = plan.is_mirrored
        with _on_slabs(network, self.edges, n_threads) as slabs:
            slabs.maximise_flow(costs[:, ::-1] if self._is_mirrored else costs, plan)
            if self._is_mirrored:
                slabs.search_in_reverse()
            labels, (energy, cut, rounded_away) = slabs.read_cut(costs)
        self._network = network
        if rounded_away > _NEGLIGIBLE_SHARE * cut or (
            len(costs) <= _MAX_NODES_TO_SETTLE_TIES
            and may_hide_a_tie(self.edges, network, rounded_away)
        ):
            return finish_in_floats(self.edges, costs, network, self._is_mirrored)
        return LabellingResult(labels=labels, energy=float(energy), gap=0.0, n_iter=0)


class _Slabs:
    """The stages of a solve, with a thread for each slab."""

    def __init__(self, network: GridNetwork, edges: GridEdges, n_slabs: int) -> None:
        self.network, self.n_nodes = network, len(edges.weights)
        self.reach = int(edges.offsets.max())
        starts = [self.n_nodes * i // n_slabs // STRETCH * STRETCH for i in range(n_slabs)]
        self.slabs = [_Slab(i, *ends) for i, ends in enumerate(pairwise([*starts, self.n_nodes]))]
        self.lists = np.empty((3, self.n_nodes + n_slabs), dtype=np.intc)
        self.pool: ThreadPoolExecutor | None = None
        self.is_abandoned = Event()

    def maximise_flow(self, costs: Reals, plan: Plan | None) -> None:
        """Without a plan, go on from the flow that the network has."""
        network = self.network

        def load_and_solve(slab: _Slab) -> Ints:
            if not network.load(costs, slab.start, slab.stop):
                raise InvalidCostsError(_INVALID_COSTS)
            if plan is None:
                # The flow across the seams is missing from the excesses, so it is too soon to push.
                network.connect_within(slab.start, slab.stop, False)
                return np.empty(0, dtype=np.intc)
            self._relax(slab, plan.relaxation)
            return self._search(slab, self._first_level(slab))

        reached = self._for_each(load_and_solve)
        for slab in self.slabs[:-1]:
            network.connect_onwards(slab.start, slab.stop)
        if plan is None:
            self._search_across_seams(self._for_each(self._first_level))
        elif len(self.slabs) > 1:
            self._search_across_seams(reached)

    def search_in_reverse(self) -> None:
        """Label the nodes that a maximal flow leaves within reach of an excess. No flow moves."""

        def reverse(slab: _Slab) -> Ints:
            self.network.reverse(slab.start, slab.stop)
            return self._first_level(slab)

        self._search_across_seams(self._for_each(reverse))

    def read_cut(self, costs: Reals) -> tuple[Ints, Floats]:
        """The labels, and the sums of `GridNetwork.tally`."""
        labels = np.empty(self.n_nodes, dtype=np.intc)

        def read_labels(slab: _Slab) -> None:
            nodes = slice(slab.start, slab.stop)
            np.less(self.network.label[nodes], NO_DEFICIT_IN_REACH, out=labels[nodes])

        del self.lists  # The labels need its memory.
        self._for_each(read_labels)
        sums = self._for_each(lambda slab: self.network.tally(costs, labels, slab.start, slab.stop))
        with np.errstate(over="ignore"):
            return labels, np.concatenate(sums, axis=1).sum(axis=1)

    def _relax(self, slab: _Slab, shifts: list[int]) -> None:
        if shifts:
            self.network.begin_relaxation(slab.start, slab.stop)
        for shift in shifts:
            if not self.is_abandoned.is_set():
                self.network.relax(slab.start, slab.stop, shift)
        self.network.connect_within(slab.start, slab.stop, bool(shifts))

    def _lists_of(self, slab: _Slab) -> Ints:
        return self.lists[:, slab.start + slab.number : slab.stop + slab.number + 1]

    def _first_level(self, slab: _Slab) -> Ints:
        listed = self._lists_of(slab)[0]
        return listed[: self.network.label_first_level(slab.start, slab.stop, listed)]

    def _search(self, slab: _Slab, candidates: Ints) -> Ints:
        """Make the flow maximal, or in one slab of several nearly so. Return the labelled nodes."""
        lists, size = self._lists_of(slab), slab.stop - slab.start
        lists[0, : len(candidates)] = candidates
        search = Search(self.network, slab.start, slab.stop, lists, len(candidates))
        # Between rounds, Python hears Ctrl-C.
        while search.run_round() and not self.is_abandoned.is_set():
            if size < self.n_nodes and search.n_reached > _MAX_LOCAL_SHARE * size:
                break
        reached = lists[0, : search.n_reached]
        if size == self.n_nodes:
            return reached
        return reached[self.network.label[reached] < NO_DEFICIT_IN_REACH]

    def _search_across_seams(self, reached: list[Ints]) -> None:
        """`reached` has each slab's labelled nodes. Others at a seam may be next to a deficit."""
        candidates = list(reached)
        for slab in self.slabs[1:]:
            seam = np.arange(slab.start - self.reach, slab.start + self.reach, dtype=np.intc)
            candidates.append(seam[self.network.label[seam] >= NO_DEFICIT_IN_REACH])
        self._search(_Slab(0, 0, self.n_nodes), np.concatenate(candidates))

    def _for_each(self, work: Callable[[_Slab], _Result]) -> list[_Result]:
        if self.pool is None:
            return [work(slab) for slab in self.slabs]
        others = [self.pool.submit(work, slab) for slab in self.slabs[1:]]
        return [work(self.slabs[0]), *(other.result() for other in others)]


@contextmanager
def _on_slabs(network: GridNetwork, edges: GridEdges, n_threads: int) -> Iterator[_Slabs]:
    # A slab begins at a multiple of STRETCH, so it may be that much shorter than its share.
    thinnest = _MIN_LAYERS_PER_SLAB * int(edges.offsets.max()) + STRETCH
    most = min(edges.weights.size // _MIN_EDGES_PER_SLAB, len(edges.weights) // thinnest)
    n_slabs = max(min(n_threads, most), 1)
    slabs = _Slabs(network, edges, n_slabs)
    if n_slabs == 1:
        yield slabs
        return
    with ThreadPoolExecutor(n_slabs - 1) as slabs.pool:
        try:
            yield slabs
        finally:  # After Ctrl-C or an error, the other threads end with their round.
            slabs.is_abandoned.set()
