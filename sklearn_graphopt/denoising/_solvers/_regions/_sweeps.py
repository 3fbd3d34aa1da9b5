"""A flow that is close to the optimum, by successive over-relaxation.

Each edge in turn levels its two ends, overshooting, as far as its weight allows. Unlike a
primal-dual iteration this leaves edges exactly saturated, which is what shows the regions.

The sweeps keep each row with its even columns first and its odd columns after them. The edges then
fall into runs, whose tails are consecutive and whose heads are too, and which share no pixel. A
processor relaxes eight edges of a run at once. A layer is a slice across the first axis.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._native._team_kernel import Team
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.denoising._grid_problem import ends_of_step
from sklearn_graphopt.denoising._solvers._regions._grid import Grid
from sklearn_graphopt.denoising._solvers._regions._sweeps_kernel import sweep

P = dict(stages=[(1.7,16),(1.8,16),(1.9,32),(1.95,64),(1.97,128),(1.98,256),(1.99,512),(1.995,1024)], fin=[(1.7,8),(1.2,8)], n=None, least=0.1, log=False, thr=0, every=16)
# float32 is twice as fast. It serves if a typical edge can move its ends by this share of the range.
_LEAST_REACH_IN_FLOAT32 = 1e-3
# No edge carries more than a signal of range 1 has pixels, so this stands for any larger weight.
_LARGEST_WEIGHT = 1e30
# The sweeps are a tenth or more faster if their vectors do not straddle lines of the cache.
_CACHE_LINE_BYTES = 64
# Typical sizes are taken from about this many values.
_SAMPLE_SIZE = 2**13


def guess_solution(grid: Grid, n_threads: int) -> tuple[Floats, Floats]:
    """Return values, and a flow of shape (n_steps, *shape) that is within the weights."""
    sweeps = _Sweeps(grid)
    with Team(n_threads) as team:
        for relaxation, n_sweeps in P["stages"][:P["n"]]:
            sweeps.run(team, relaxation, n_sweeps)
            if P["log"]: print(f"{sweeps.unevenness():.1e}", end=" ")
            if sweeps.unevenness() <= P["thr"]*n_sweeps:
                break
        for relaxation, n_sweeps in P["fin"]:
            sweeps.run(team, relaxation, n_sweeps)
    return sweeps.values(), sweeps.flow()


def typical(array: Floats) -> float:
    """The median of a sample of the entries that are positive, or 0 if it has none."""
    sample = array.flat[:: array.size // _SAMPLE_SIZE | 1]
    positive = np.sort(sample[sample > 0])
    return float(positive[len(positive) // 2]) if len(positive) else 0.0


class _Sweeps:
    """The state of the sweeps, in units in which the range of y and the typical mass are 1."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        y, n_steps = grid.y, len(grid.steps)
        self._low, self._high = y.min(), y.max()
        self._range = self._high - self._low
        mass_unit = 1.0 if grid.mass is None else typical(grid.mass) or 1.0
        self._flow_unit = self._range * mass_unit
        with np.errstate(over="ignore"):
            weights = np.minimum(grid.weights / self._range / mass_unit, _LARGEST_WEIGHT)
        self._reach = min(typical(weights), 1.0)
        is_single = self._reach >= _LEAST_REACH_IN_FLOAT32
        self._dtype = np.float32 if is_single else np.float64
        # Between 1 and 2 no difference is subnormal, which some processors are slow at. A signal
        # with huge jumps must keep its zero instead, or its ordinary values would be rounded away.
        self._origin = self._low - self._range if is_single else 0.0

        self._x = self._arranged((y - self._origin) / self._range).ravel()
        self._flow = _aligned_zeros((n_steps, y.size), self._dtype)
        self._weights = self._arranged(weights).reshape(n_steps, -1)
        self._runs = _runs_of_layer(grid)
        self._masses = np.zeros((4, 0), self._dtype)
        if grid.mass is not None:
            with np.errstate(over="ignore"):
                mass = np.minimum(grid.mass / mass_unit, _LARGEST_WEIGHT)
            swept_mass = np.maximum(mass, P["least"])
            self._masses = _aligned_zeros((4, y.size), self._dtype)
            self._masses[0] = self._arranged(1 / swept_mass).ravel()
            self._masses[1] = self._arranged(1 - mass / swept_mass).ravel()
            self._masses[2:] = self._x
            self._has_light = bool(self._masses[1].any())

    def _arranged(self, array: Floats) -> NDArray[Any]:
        """A copy with the even columns first."""
        copy = _aligned_zeros(array.shape, self._dtype)
        return np.concatenate([array[..., ::2], array[..., 1::2]], axis=-1, out=copy)

    def _restore(self, array: NDArray[Any], out: Floats) -> None:
        """Undo `_arranged`."""
        rows, n_even = array.reshape(out.shape), (out.shape[-1] + 1) // 2
        out[..., ::2], out[..., 1::2] = rows[..., :n_even], rows[..., n_even:]

    def run(self, team: Team, relaxation: float, n_sweeps: int) -> None:
        inverse_mass, made_up, y, anchor = self._masses
        every = P["every"] if self._grid.mass is not None and self._has_light else n_sweeps
        for _ in range(0, n_sweeps, every):
            sweep(team, self._runs, self._weights, inverse_mass, self._flow, self._x, len(self._grid.y), relaxation, min(every, n_sweeps))
            if self._grid.mass is not None and self._has_light:
                new_anchor = y + made_up * (self._x - y)
                self._x += new_anchor - anchor
                anchor[:] = new_anchor

    def unevenness(self) -> float:
        """The mean jump along unsaturated edges, in a sample, over what an edge can move a pixel."""
        total = count = 0
        n, n_layers = self._x.size, len(self._grid.y)
        layers = np.arange(0, n, n // n_layers)
        rng = np.random.default_rng(0)
        step, tail, head, length = self._runs[rng.integers(len(self._runs), size=_SAMPLE_SIZE)].T
        place = rng.choice(layers, _SAMPLE_SIZE) + rng.integers(length)
        is_edge = head + place < n
        step, tail, head = step[is_edge], (tail + place)[is_edge], (head + place)[is_edge]
        is_free = np.abs(self._flow[step, tail]) < np.broadcast_to(self._weights, self._flow.shape)[step, tail]
        return float(np.mean(is_free * np.abs(self._x[tail] - self._x[head]))) / self._reach

    def values(self) -> Floats:
        x = np.empty(self._grid.y.shape)
        self._restore(self._x, x)
        x *= self._range
        x += self._origin
        return x.clip(self._low, self._high, out=x)

    def flow(self) -> Floats:
        """The flow in the grid's units, saturated exactly where it is in these."""
        flow = np.empty((len(self._flow), *self._grid.y.shape))
        for k, weights in enumerate(self._grid.weights):
            used = self._flow[k]
            np.divide(used, self._weights[k], out=used, where=used != 0)
            self._restore(used, flow[k])
            flow[k] *= np.minimum(weights, _LARGEST_WEIGHT * self._flow_unit)
        return flow


def _runs_of_layer(grid: Grid) -> Indices:
    """The runs that start in the first layer: a step, a first tail, a first head and a length."""
    *across, length = grid.y.shape
    n_even = (length + 1) // 2
    row_starts = length * np.arange(2 * math.prod(across[1:])).reshape(2, *across[1:])
    runs = []
    for k, (onward, *sideways, shift) in enumerate(grid.steps):
        first, second = ends_of_step(tuple(sideways))
        tails, heads = row_starts[0, ...][first].ravel(), row_starts[onward, ...][second].ravel()
        # From each even column to the odd one after it, and from each odd column to the even one.
        parts = [(0, n_even, length // 2), (n_even, 1, n_even - 1)] if shift else [(0, 0, length)]
        for left, right, count in parts:
            tail, head = (right, left) if shift < 0 else (left, right)
            if count > 0:
                runs.append(np.stack(np.broadcast_arrays(k, tails + tail, heads + head, count), 1))
    listed = np.concatenate(runs).astype(np.intp)
    return listed[np.argsort(listed[:, 1] // length, kind="stable")]


def _aligned_zeros(shape: tuple[int, ...], dtype: type[np.floating]) -> NDArray[Any]:
    size = math.prod(shape)
    memory = np.zeros(size + _CACHE_LINE_BYTES, dtype)
    start = -memory.ctypes.data % _CACHE_LINE_BYTES // memory.itemsize
    return memory[start : start + size].reshape(shape)
