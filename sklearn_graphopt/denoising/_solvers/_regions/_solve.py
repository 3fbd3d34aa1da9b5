"""Exact anisotropic denoising on a grid, with no list of edges.

The answer is flat on regions, and the edges between them are saturated. Once those edges are known,
each region is a problem of its own.

1. Cheap sweeps find a flow that is nearly optimal. The edges that it saturates are frozen.
2. Each region between frozen edges is solved exactly, by recursive cuts. Most need none.
3. That is the optimum if no frozen edge carries its flow uphill. Those that do are thawed, and the
   flat pieces that they join go back to step 2.

This is block coordinate ascent on the dual. The guess decides only the time, and not the answer.
"""

import itertools
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats, Ints, Mask
from sklearn_graphopt.denoising._fill import smoothest_minimiser
from sklearn_graphopt.denoising._grid_problem import GridProblem, ends_of_step
from sklearn_graphopt.denoising._problem import Problem, Result
from sklearn_graphopt.denoising._solvers._regions._grid import Grid
from sklearn_graphopt.denoising._solvers._regions._regions_kernel import Regions
from sklearn_graphopt.denoising._solvers._regions._sweeps import guess_solution, typical, P
from sklearn_graphopt.denoising._units import divided, flow_in_units, power_of_two_near
from sklearn_graphopt.graph._scaling import safe_unit

# A pixel has a bit in a 32-bit word for each step, forwards and backwards.
MAX_STEPS = 16
# Sums of up to 2**31 values, and the sweeps' stand-in for an infinite weight, must not overflow.
_LARGEST_VALUE = 2.0**900
# The sweeps work along the last axis. If it is shorter than this, the longest takes its place.
_MIN_ROW_LENGTH = 32
# A thread's share of the pixels is at least this, or starting it would cost more than it saves.
_MIN_PIXELS_PER_THREAD = 2**14
# Regions are solved in batches of about this many pixels, which take a millisecond or two.
_BATCH_SIZE = 2**13
# Rounding could have tied pieces thaw each other for ever. So from round to round, edges along ever
# larger jumps thaw too, until in the end all would. The margin starts far below any real jump.
_MARGIN_GROWTH = 4.0


def solve_by_regions(problem: GridProblem, *, n_threads: int = 1) -> Result:
    """Solve an anisotropic problem of one channel, with 2 to MAX_STEPS steps.

    `n_iter` counts the rounds of steps 2 and 3.
    """
    y, lengths = problem.y[0], problem.lengths
    size = max(y.max(), -y.min())
    # Nothing is squared here. Scaling down no more than is needed keeps the small values' digits.
    unit = min(safe_unit(y), 1.0) if size < _LARGEST_VALUE else power_of_two_near(size) / _LARGEST_VALUE
    mass_unit = float(problem.mass.max())
    has_masses = problem.mass.ndim > 0 and problem.mass.min() < mass_unit or mass_unit != 1
    mass_unit = power_of_two_near(mass_unit)

    axes = np.arange(y.ndim)
    if y.shape[-1] < _MIN_ROW_LENGTH and not problem.has_diagonals:
        axes = np.roll(axes, -1 - np.argmax(y.shape))
    alpha = problem.alpha.transpose(axes) if problem.alpha.ndim else problem.alpha
    with np.errstate(over="ignore"):
        weights = np.divide(alpha, lengths.reshape(-1, *[1] * y.ndim), order="C")
    grid = Grid(
        y=np.ascontiguousarray((y if unit == 1 else y / unit).transpose(axes)),
        mass=np.divide(np.broadcast_to(problem.mass, problem.y.shape)[0].transpose(axes), mass_unit, order="C") if has_masses else None,
        steps=[tuple(step[axis] for axis in axes) for step in problem.steps],
        weights=divided(weights, unit, mass_unit),
    )
    del weights
    x, flow, n_rounds = _solve(grid, max(1, min(n_threads, y.size // _MIN_PIXELS_PER_THREAD)))
    if grid.mass is not None and not grid.mass.all():
        _fill_smoothly(grid, x, flow, grid.mass == 0)

    x *= unit
    flow = flow_in_units(flow, unit, mass_unit)
    flow *= lengths.reshape(-1, *[1] * y.ndim)
    back = np.argsort(axes)
    return Result(
        values=x.transpose(back)[None],
        flow=flow.transpose(0, *(back + 1))[:, None],
        gap=np.inf,
        n_iter=n_rounds,
    )


def _solve(grid: Grid, n_threads: int) -> tuple[Floats, Floats, int]:
    """Return a minimiser, its flow, and the number of rounds."""
    y, n = grid.y, grid.y.size
    low, high = float(y.min()), float(y.max())
    if low == high or not grid.weights.any():
        return y.copy(), np.zeros((len(grid.steps), *y.shape)), 1
    import time; t=time.process_time()
    x, flow = guess_solution(grid, n_threads)
    P["t"]=time.process_time()-t; P["sizes"]=[]
    regions = Regions(
        _present_slots(grid).ravel(),
        grid.offsets,
        grid.flat_weights,
        y.ravel(),
        None if grid.mass is None else grid.mass.ravel(),
        flow.reshape(-1, n),
        x.ravel(),
    )
    solve_suspects = _solve_suspects if n_threads == 1 else None
    margin = max(EPS * min(typical(grid.weights), high - low), np.finfo(float).tiny)
    for n_rounds in itertools.count():
        regions.freeze(0, n, margin if n_rounds else P.get("m0",0), n_rounds == 0)
        if not solve_suspects(regions, n, low, high):
            break
        margin *= _MARGIN_GROWTH
    return x, flow, n_rounds


def _solve_suspects(regions: Regions, n: int, low: float, high: float) -> bool:
    pixel = start = 0
    while pixel < n:
        pixel, stop = regions.gather(pixel, start, _BATCH_SIZE)
        left = [(start, stop, low, high)] if stop > start else []
        while left:
            left += regions.solve(*left.pop(), n + 1)
        start = stop
    P["sizes"].append(round(start/n,2))
    return start > 0


def _present_slots(grid: Grid) -> NDArray[np.uint32]:
    """For each pixel, bit 2 k says that it has an edge along step k, and the next bit against it."""
    present = np.zeros(grid.y.shape, dtype=np.uint32)
    for k, step in enumerate(grid.steps):
        for bit, end in enumerate(ends_of_step(step), 2 * k):
            present[end] |= np.uint32(1 << bit)
    return present


def _fill_smoothly(grid: Grid, x: Floats, flow: Floats, is_gap: Mask) -> None:
    """Choose smooth values for the gaps, in place. Only the edges at gaps are listed."""
    tails_by_step = []
    for step in grid.steps:
        first, second = ends_of_step(step)
        touches_gap = np.zeros(x.shape, dtype=bool)
        touches_gap[first] = is_gap[first] | is_gap[second]
        tails_by_step.append(np.flatnonzero(touches_gap).astype(np.intc))
    step_of = np.repeat(np.arange(len(grid.steps), dtype=np.int8), list(map(len, tails_by_step)))
    tails = np.concatenate(tails_by_step)
    ends: Ints = np.column_stack([tails, tails + grid.offsets.astype(np.intc)[step_of]])

    is_listed = np.zeros(x.size, dtype=bool)
    is_listed[ends] = True
    number = np.cumsum(is_listed, dtype=np.intc) - 1
    problem = Problem(number[ends], grid.flat_weights[step_of, tails], grid.y.ravel()[is_listed])
    flows = flow.reshape(-1, x.size)[step_of, tails]
    result = Result(values=x.ravel()[is_listed], flow=flows, gap=np.inf, n_iter=1)
    x.ravel()[is_listed] = smoothest_minimiser(problem, result, is_gap.ravel()[is_listed])
