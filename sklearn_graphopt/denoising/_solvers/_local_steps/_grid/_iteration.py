"""The iterates on a grid, and the answer that is made from them."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sklearn_graphopt._utils._native._team_kernel import Team
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.denoising._grid_problem import GridProblem
from sklearn_graphopt.denoising._solvers._local_steps._grid._lattice import Lattice
from sklearn_graphopt.denoising._solvers._local_steps._grid._measure_kernel import measure
from sklearn_graphopt.denoising._solvers._local_steps._grid._passes_kernel import (
    centred,
    changed,
    set_dual_steps,
    summarise,
)
from sklearn_graphopt.denoising._solvers._local_steps._grid._start import (
    grid_scales,
    rigid_pieces,
    squared_operator_norm,
)
from sklearn_graphopt.denoising._solvers._local_steps._grid._state import Data, State, safe_radius
from sklearn_graphopt.denoising._solvers._local_steps._grid._sweep_kernel import advance
from sklearn_graphopt.denoising._solvers._local_steps._steps import Measures, Stiffness, levelled
from sklearn_graphopt.graph._builders._grid import ends_of_step

# Sizes within this factor of 1 can be multiplied three at a time in float32, with room to spare.
_MAX_SINGLE_SIZE = 1e9


class GridIteration:
    """An `Iteration`, for a problem whose y is contiguous and whose units are safe.

    It starts in float32 if it can. Its measures are then estimates, and `certify` proves them.
    """

    def __init__(self, problem: GridProblem, team: Team) -> None:
        self._problem = problem
        self._lattice = lattice = Lattice(problem, team)
        y, mass = lattice.rows(problem.y, np.float64), lattice.rows(problem.mass, np.float64)

        # Sums are taken from the heaviest value, so that an offset costs them no digits.
        origins = np.array([y[k].flat[mass[k % len(mass)].argmax()] for k in range(len(y))])
        low, high, pulls, levelling, squares = summarise(lattice, y, mass, origins)
        total_mass = mass.sum(axis=(1, 2)) * (lattice.n_rows // mass.shape[1])
        # With a large alpha the best answer is flat, and the iterates are never quite that.
        self._means = (origins + pulls / total_mass).clip(low, high)
        self._flat_objective = float(np.sum(squares - pulls * (pulls / total_mass)) / 2)

        # No pixel's flows need a larger ball than this. One that has it is flat at the optimum, and
        # its alpha would magnify the least difference. So the answer is levelled over such pixels.
        cap = 2 * levelling.sum() * problem.spacing.sum()
        is_rigid = problem.alpha > cap
        self._alpha = alpha_of_rest = problem.alpha
        self._is_flat = self._is_all_rigid = bool(is_rigid.all())
        self._piece = None
        if is_rigid.any():
            self._alpha = np.minimum(problem.alpha, cap)
            alpha_of_rest = np.where(is_rigid, 0, problem.alpha)
            self._piece = None if self._is_all_rigid else rigid_pieces(problem, is_rigid)
        self._data = Data(y, mass, lattice.rows(alpha_of_rest, np.float64), low, high)

        y_range = float(high.max() - low.min())
        self.scales = grid_scales(problem, self._alpha, y_range)
        self._squared_norm = squared_operator_norm(problem)
        self._stiffness = Stiffness(0.0, 0.0, self.scales.force)
        sizes = high - low, problem.mass, self.scales.force, lattice.slopes
        is_plain = not is_rigid.any() and self.scales.extreme_jump == np.inf
        dtype = np.float32 if is_plain and all(map(_fits_single, sizes)) else np.float64
        self._change = lattice.padded_zeros(y.shape[:-1], dtype)
        self._flow = lattice.padded_zeros((lattice.n_steps, *y.shape[:-1]), dtype)
        self._kept_state: State | None = None
        self._certified_values: Floats | None = None

    @property
    def _state(self) -> State:
        """All but the iterates can be made again, so it may be dropped to free its memory."""
        if self._kept_state is None:
            self._kept_state = self._new_state()
        return self._kept_state

    def _new_state(self) -> State:
        lattice, data, dtype = self._lattice, self._data, self._flow.dtype
        centres = self._means if dtype == np.float32 else np.zeros(lattice.n_channels)
        n_in_norm = lattice.n_channels * lattice.steps_per_norm
        is_uniform = self._problem.mass.ndim == self._alpha.ndim == 0
        state = State(
            y=centred(lattice, data.y, centres, dtype),
            mass=data.mass.astype(dtype, copy=False),
            alpha=lattice.rows(safe_radius(self._alpha, n_in_norm, dtype), dtype),
            low=data.low - centres,
            high=data.high - centres,
            change=self._change,
            extrapolated=lattice.padded_zeros(self._change.shape[:-1], dtype),
            flow=self._flow,
            force=lattice.rows(self._stiffness.force, dtype),
            sigma=np.empty((1, 1 if is_uniform else lattice.n_rows, lattice.length), dtype),
            is_uniform=is_uniform,
        )
        self._set_steps(state)
        return state

    @property
    def iterates(self) -> tuple[Floats, Floats]:
        return self._change, self._flow

    @property
    def is_single(self) -> bool:
        return self._flow.dtype == np.float32

    def widen(self) -> None:
        """Go on in float64."""
        self._kept_state = self._certified_values = None
        self._change, self._flow = self._widened(self._change), self._widened(self._flow)

    def _widened(self, array: NDArray[Any]) -> Floats:
        wide = self._lattice.padded_zeros(array.shape[:-1], np.float64)
        wide[...] = array
        return wide

    def start_from(self, flow: NDArray[Any]) -> None:
        """Take a flow, and the values that would balance it wherever there are data."""
        problem = self._problem
        own_flow, outflow = self.flow(), np.zeros(problem.y.shape)
        for k, (first, second) in enumerate(map(ends_of_step, problem.steps)):
            # Nothing may leave the grid, as it would from a block that was cut out of a larger one.
            own_flow[k][first] = flow[k][first]
            sent = own_flow[k][first] * self._lattice.slopes[k]
            outflow[first] += sent
            outflow[second] -= sent
        with np.errstate(over="ignore"):
            change = -outflow / np.where(problem.mass > 0, problem.mass, np.inf)
        y, low, high = self._data.y, self._data.low[:, None, None], self._data.high[:, None, None]
        self._change[...] = change.reshape(y.shape).clip(low - y, high - y)

    def set_stiffness(self, stiffness: Stiffness) -> None:
        has_new_force = stiffness.force is not self._stiffness.force
        self._stiffness = stiffness
        if self._kept_state is not None:
            if has_new_force:
                self._kept_state.force = self._lattice.rows(stiffness.force, self._flow.dtype)
            self._set_steps(self._kept_state)

    def _set_steps(self, state: State) -> None:
        stiffness = self._stiffness
        state.per_mass, state.per_force = stiffness.per_mass, stiffness.per_force
        if state.is_uniform:
            r = stiffness.per_mass * self._problem.mass + stiffness.per_force * stiffness.force
            state.sigma[...] = r / self._squared_norm
        else:
            set_dual_steps(self._lattice, state)

    def advance(self, n_iter: int, relaxation: float) -> None:
        self._certified_values = None
        advance(self._lattice, self._state, n_iter, relaxation)

    def largest_jumps(self) -> Floats:
        x = (self._data.y + self._change).reshape(self._problem.y.shape)
        largest = np.zeros(x.shape)
        for first, second in map(ends_of_step, self._problem.steps):
            jumps = np.abs(x[first] - x[second])
            for end in (first, second):
                np.maximum(largest[end], jumps, out=largest[end])
        return largest

    def measure(self, ceiling: float) -> Measures:
        """Measure the better of the iterate and the flat answer."""
        if not self._is_all_rigid:
            data, change = self._state if self.is_single else self._data, self._change
            if self._piece is not None:
                x = self._levelled_iterate()
                change = np.where(x == data.y + change, change, x - data.y)
            measures = self._measure_at(data, data.y, change, ceiling)
            if ceiling == np.inf:
                self._is_flat = self._flat_objective < measures.objective
            if not self._is_flat:
                return measures
        means = np.repeat(self._means[:, None, None], self._lattice.length, axis=2)
        no_alpha = replace(self._data, alpha=self._zeros(np.float64))
        return self._measure_at(no_alpha, means, self._zeros(self._flow.dtype), ceiling)

    def certify(self) -> Measures:
        """Measure in float64 the very values that `values` returns."""
        if self._is_flat:
            return self.measure(np.inf)
        self._kept_state = None  # The values take its memory. A solve seldom goes on from here.
        self._certified_values = x = self._levelled_iterate()
        return self._measure_at(self._data, x, self._zeros(self._flow.dtype), np.inf)

    def _measure_at(
        self, data: Data, base: NDArray[Any], change: NDArray[Any], ceiling: float
    ) -> Measures:
        flow = self._flow
        return Measures(*measure(self._lattice, data, base, change, flow, ceiling))

    def _zeros(self, dtype: DTypeLike) -> NDArray[Any]:
        return self._lattice.rows(0.0, dtype)

    def _levelled_iterate(self) -> Floats:
        data = self._data
        x = changed(self._lattice, data.y, self._change, data.low, data.high)
        if self._piece is not None:
            for k, mass in enumerate(np.broadcast_to(data.mass, x.shape)):
                level = levelled(x[k].ravel(), mass.ravel(), self._piece)
                x[k].flat = level.clip(data.low[k], data.high[k])
        return x

    def values(self) -> Floats:
        """The answer whose gap was last measured."""
        shape = self._problem.y.shape
        if self._is_flat:
            return np.repeat(self._means, self._problem.y[0].size).reshape(shape)
        if self._certified_values is None:
            return self._levelled_iterate().reshape(shape)
        return self._certified_values.reshape(shape)

    def flow(self) -> NDArray[Any]:
        """A view of the flow, in the shape that the problem gives it."""
        return self._flow.reshape(-1, *self._problem.y.shape)


def _fits_single(sizes: Floats) -> bool:
    least = np.min(sizes, where=sizes > 0, initial=1)
    return bool(least > 1 / _MAX_SINGLE_SIZE and sizes.max() < _MAX_SINGLE_SIZE)
