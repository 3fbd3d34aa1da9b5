"""Exact anisotropic denoising on a grid, with no list of edges.

The answer is flat on regions, and the edges between them are saturated. Once those edges are known,
each region is a problem of its own.

1. The primal-dual iteration finds a nearly optimal flow. The edges that it saturates are frozen.
2. Each region between frozen edges is solved exactly, by recursive cuts. Most need none.
3. That is the optimum if no frozen edge carries its flow uphill. Those that do are thawed, and the
   flat pieces that they join go back to step 2.

This is block coordinate ascent on the dual. The guess decides only the time, and not the answer.
"""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from queue import Empty, SimpleQueue

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.denoising._fill import fill_grid_smoothly
from sklearn_graphopt.denoising._grid_problem import GridProblem
from sklearn_graphopt.denoising._problem import Result
from sklearn_graphopt.denoising._solvers._regions._regions_kernel import Regions
from sklearn_graphopt.denoising._solvers._regions._start import (
    flattened,
    guess_solution,
    memory_of_guess,
)
from sklearn_graphopt.denoising._units import divided, flow_in_units, power_of_two_near
from sklearn_graphopt.graph._builders._grid import ends_of_step, step_offsets
from sklearn_graphopt.graph._scaling import safe_unit

# A pixel has a bit in a 32-bit word for each step, forwards and backwards.
_MAX_STEPS = 16
# Pixels are numbered by C ints, of which the two largest have other meanings.
_MAX_PIXELS = 2**31 - 3
# A flow of this many times the ordinary terms leaves them ten digits.
_MAX_FLOW_PER_ORDINARY = 1e6
# Some values are near zero by chance. The ordinary terms are taken to start at this quantile.
_ORDINARY_QUANTILE = 1e-3
# The values, the excesses and five arrays of 32-bit words, beside the flow.
_BYTES_PER_PIXEL = 36
# The smooth fill lists the edges at gaps, and makes several arrays for them.
_BYTES_PER_EDGE_AT_GAP = 60
# Sums of 2**31 values of this size are far from overflow.
_LARGEST_VALUE = 2.0**960
# A thread's share of the pixels is at least this, or starting it would cost more than it saves.
_MIN_PIXELS_PER_THREAD = 2**15
# Regions are solved in batches of about this many pixels, which take a few milliseconds.
_BATCH_SIZE = 2**14
# A thread that waits for others wakes this often, since not every system wakes it for Ctrl-C.
_SECONDS_BETWEEN_SIGNALS = 0.05
# Through rounding, pieces that are tied could thaw each other for ever. So edges along ever larger
# jumps thaw too, until in the end all would. This margin starts far below any real jump.
_MARGIN_GROWTH = 4.0

# The start and stop of some pieces in the kernel's list, and bounds on their values.
_Batch = tuple[int, int, float, float]


def suits_regions(problem: GridProblem) -> bool:
    """Whether the kernel can number the pixels and their neighbours."""
    return len(problem.steps) <= _MAX_STEPS and problem.y[0].size <= _MAX_PIXELS


def may_carry_huge_flows(problem: GridProblem) -> bool:
    """Whether some edges can carry so much that rounding it would swamp the ordinary terms.

    That takes both a huge weight beside lesser ones, and a huge value or mass to drive the flow.
    """
    alpha, lengths = problem.alpha, problem.lengths
    with np.errstate(over="ignore"):
        greatest_weight = alpha.max() / lengths.min()
        least_weight = alpha.min() / lengths.max()
        if greatest_weight <= _MAX_FLOW_PER_ORDINARY * least_weight:
            return False
        for y, mass in zip(problem.y, np.broadcast_to(problem.mass, problem.y.shape), strict=True):
            terms = mass * np.abs(y)
            terms = terms[terms > 0]
            if terms.size == 0:
                continue
            ordinary = max(least_weight, np.quantile(terms, _ORDINARY_QUANTILE, method="lower"))
            if min(greatest_weight, mass.max() * np.ptp(y)) > _MAX_FLOW_PER_ORDINARY * ordinary:
                return True
    return False


def withstands_huge_flows(problem: GridProblem) -> bool:
    """Whether only huge values drive them, along infinite edges, so that no piece keeps any."""
    mass, alpha = problem.mass, problem.alpha
    if mass.max() / _MAX_FLOW_PER_ORDINARY > mass.min(where=mass > 0, initial=np.inf):
        return False
    return not may_carry_huge_flows(replace(problem, alpha=np.where(alpha < np.inf, alpha, 0)))


def memory_by_regions(problem: GridProblem) -> float:
    """Return about the most bytes that `solve_by_regions` holds at once."""
    flow_bytes = 8 * len(problem.steps) * (2 if problem.alpha.ndim else 1)  # with the weights
    own = problem.y.size * (_BYTES_PER_PIXEL + flow_bytes)
    own += _BYTES_PER_EDGE_AT_GAP * len(problem.steps) * int(np.sum(problem.mass == 0))
    return max(own, memory_of_guess(problem))


def solve_by_regions(
    problem: GridProblem, *, start: Result | None = None, n_threads: int = 1
) -> Result:
    """Solve an anisotropic problem of one channel, that `suits_regions`.

    `start` takes the place of step 1. `n_iter` counts the rounds of steps 2 and 3.
    """
    units = _value_unit(problem.y), power_of_two_near(problem.mass.max())
    scaled = replace(
        problem,
        y=np.ascontiguousarray(divided(problem.y, units[0])),
        mass=divided(problem.mass, units[1]),
        alpha=divided(problem.alpha, *units),
    )
    n_threads = max(1, min(n_threads, problem.y.size // _MIN_PIXELS_PER_THREAD))
    if start is not None:
        values, flow = divided(start.values, units[0]), divided(start.flow, *units)
        start = replace(start, values=values, flow=flow)
    x, flow, n_rounds = _solve(scaled, start, n_threads)

    x *= units[0]
    with np.errstate(over="ignore"):
        flow *= problem.lengths[:, None]
    return Result(
        values=x.reshape(problem.y.shape),
        flow=flow_in_units(flow, *units).reshape(-1, *problem.y.shape),
        gap=np.inf,
        n_iter=n_rounds,
    )


def _value_unit(y: Floats) -> float:
    """Nothing is squared here. So beside huge values, ordinary ones can keep all their digits."""
    unit = safe_unit(y)
    return unit if unit <= 1 else max(unit / _LARGEST_VALUE, 1.0)


def _solve(
    problem: GridProblem, start: Result | None, n_threads: int
) -> tuple[Floats, Floats, int]:
    """Return a minimiser and what each edge carries, as flat arrays; and the number of rounds."""
    y, n_steps = problem.y.ravel(), len(problem.steps)
    low, high = float(y.min()), float(y.max())
    if low == high or not problem.alpha.any():
        return y.copy(), np.zeros((n_steps, len(y))), 1

    with np.errstate(over="ignore"):
        weights = problem.alpha.ravel() / problem.lengths[:, None]
    least_weight = min(weights.min(where=weights > 0, initial=np.inf), high - low)
    weights = np.broadcast_to(weights, (n_steps, len(y)))
    is_uniform = problem.mass.min() == problem.mass.max() == 1
    mass = None if is_uniform else np.broadcast_to(problem.mass, problem.y.shape).ravel()
    offsets = step_offsets(problem.steps, problem.y.shape[1:])

    x, flow = guess_solution(problem, n_threads) if start is None else flattened(problem, start)
    regions = Regions(_present_slots(problem), offsets, weights, y, mass, flow, x)
    regions.starts_afresh = may_carry_huge_flows(problem)
    # A gap whose frozen edges do not balance must pass all its neighbours, for those edges to thaw.
    bound = 2 * max(high, -low)
    with _Rounds(regions, len(y), (-bound, bound), n_threads) as rounds:
        rounds.on_bands(regions.saturate)
        rounds.solve(-np.inf, suspect_all=True)
        n_rounds, margin = 1, max(EPS * least_weight, np.finfo(float).tiny)
        while rounds.solve(margin, suspect_all=False):
            n_rounds, margin = n_rounds + 1, margin * _MARGIN_GROWTH
    del regions, rounds  # The fill needs their memory.
    x.clip(low, high, out=x)  # This removes only rounding errors.

    if mass is not None and not mass.all():
        fill_grid_smoothly(problem, offsets, weights, x, flow)
    return x, flow, n_rounds


def _present_slots(problem: GridProblem) -> NDArray[np.uint32]:
    """For each pixel, bit 2 k says that it has an edge along step k, and the next against it."""
    present = np.zeros(problem.y.shape, dtype=np.uint32)
    for k, step in enumerate(problem.steps):
        for bit, end in enumerate(ends_of_step(step), 2 * k):
            present[end] |= np.uint32(1 << bit)
    return present.ravel()


class _Rounds:
    """Runs the rounds on the calling thread, or else on a pool for which that thread waits."""

    def __init__(
        self, regions: Regions, n_pixels: int, bounds: tuple[float, float], n_threads: int
    ) -> None:
        self._regions, self._n_pixels, self._bounds = regions, n_pixels, bounds
        self._seams = [n_pixels * k // n_threads for k in range(n_threads + 1)]
        self._pool = ThreadPoolExecutor(n_threads) if n_threads > 1 else None

    def __enter__(self) -> "_Rounds":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._pool is not None:
            self._regions.is_abandoned = True
            self._pool.shutdown(cancel_futures=True)

    def on_bands(self, work: Callable[[int, int], None]) -> None:
        """Call work(start, stop) on ranges that make up all pixels."""
        each = map if self._pool is None else self._pool.map
        list(each(work, self._seams[:-1], self._seams[1:]))

    def solve(self, margin: float, *, suspect_all: bool) -> bool:
        """Freeze edges and solve the suspect regions. Return whether there were any."""
        regions, pool = self._regions, self._pool
        self.on_bands(partial(regions.freeze, margin, suspect_all))

        batches, pixel, start = [], 0, 0
        while pixel < self._n_pixels:
            pixel, stop = regions.gather(pixel, start, _BATCH_SIZE)
            if stop > start:
                batches.append((start, stop, *self._bounds))
            start = stop

        # The largest go first, so that no thread is left waiting for one at the end.
        batches.sort(key=lambda batch: batch[0] - batch[1])
        if pool is None:
            while batches:
                batches += regions.solve(*batches.pop(), _BATCH_SIZE)
        else:
            self._share(batches, pool)
        return start > 0

    def _share(self, batches: list[_Batch], pool: ThreadPoolExecutor) -> None:
        """Solve the batches on the pool, and then all that they leave."""
        finished: SimpleQueue[Future[list[_Batch]]] = SimpleQueue()
        n_running = 0
        while batches or n_running:
            for batch in batches:
                future = pool.submit(self._regions.solve, *batch, _BATCH_SIZE)
                future.add_done_callback(finished.put)
            n_running += len(batches)
            batches = []
            with suppress(Empty):
                batches = finished.get(timeout=_SECONDS_BETWEEN_SIGNALS).result()
                n_running -= 1
