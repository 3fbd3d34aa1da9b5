"""Approximate isotropic or colour-coupled denoising on a grid, stopped on its duality gap."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import distance_transform_edt, uniform_filter

from sklearn_graphopt._utils._typing import Floats, Ints, Mask
from sklearn_graphopt.denoising._grid_problem import GridProblem
from sklearn_graphopt.denoising._problem import Result, levelling_flow
from sklearn_graphopt.denoising._solvers._local_steps._grid_kernel import GridIteration
from sklearn_graphopt.denoising._solvers._local_steps._steps import (
    Measures,
    find_scales,
    iterate_to_tol,
    levelled,
    median_jump,
)
from sklearn_graphopt.denoising._units import divided, flow_in_units, power_of_two_near
from sklearn_graphopt.graph._builders._grid import lattice_edges
from sklearn_graphopt.graph._edges import ends_along_axis
from sklearn_graphopt.graph._edges_kernel import label_components
from sklearn_graphopt.graph._scaling import safe_unit

# A gap starts from the nearest data, blurred this often. Where the minimiser is not unique the
# iteration stays near its start, so that should have no seams.
_N_BLURS = 4


def solve_on_grid(problem: GridProblem, *, tol: float, max_iter: int) -> Result:
    """Iterate until the gap is at most `tol` times the objective."""
    # The kernel works along the last axis, so that should be the longest.
    shape = problem.y.shape[1:]
    order = np.argsort(shape, kind="stable")
    axes = (0, *(order + 1))
    value_unit = safe_unit(problem.y)
    mass_unit = power_of_two_near(problem.mass.max())
    length_unit = power_of_two_near(problem.spacing.min())
    alpha = divided(problem.alpha, value_unit, mass_unit, length_unit)
    mass = problem.mass / mass_unit
    scaled = replace(
        problem,
        y=problem.y.transpose(axes) / value_unit,
        mass=mass.transpose(axes) if mass.ndim > 0 else mass,
        alpha=alpha.transpose(order) if alpha.ndim > 0 else alpha,
        spacing=problem.spacing[order] / length_unit,
    )

    iteration = _Iteration(scaled)
    share, n_iter = iterate_to_tol(iteration, tol, max_iter)

    axes_back = np.argsort(axes)
    values = value_unit * iteration.values().transpose(axes_back)
    flow = iteration.flow()[np.argsort(order)].transpose(0, *(axes_back + 1))
    flow = flow_in_units(flow, value_unit, mass_unit, length_unit)
    return Result(values=values, flow=flow, gap=np.inf, relative_gap=share, n_iter=n_iter)


class _Iteration:
    """The kernel's iterates, and the answer that is made from them."""

    def __init__(self, problem: GridProblem) -> None:
        self._problem = problem
        self._y = y = _with_gaps_guessed(problem)
        self._low = y.min(axis=problem.pixel_axes, keepdims=True)
        self._high = y.max(axis=problem.pixel_axes, keepdims=True)
        self._slopes = slopes = 1 / problem.spacing
        mass = np.broadcast_to(problem.mass, y.shape)

        # No pixel's flows need a larger ball than this. One that has it is flat at the optimum, and
        # its alpha would magnify the least difference. So the answer is levelled over such pixels.
        cap = sum(map(levelling_flow, y, mass)) * problem.spacing.sum()
        alpha = np.minimum(problem.alpha, cap)
        is_rigid = problem.alpha > cap
        self._piece = None if is_rigid.all() else _rigid_pieces(is_rigid, y.shape[1:])
        self._alpha_of_rest = self._rows(np.where(is_rigid, 0, alpha))
        self._mass = self._rows(problem.mass)

        # With a large alpha the best answer is flat, and the iterates are never quite that.
        self._is_flat = self._is_all_rigid = bool(is_rigid.all())
        self._means = _weighted_means(y, mass).clip(self._low, self._high)
        self._flat_objective = float(np.sum(mass * (y - self._means) ** 2) / 2)

        heaviest_edge = alpha * slopes.max()
        if alpha.ndim > 0:
            heaviest_edge = _largest_with_neighbours(heaviest_edge, later=False)
        self.scales = find_scales(y, problem.mass, heaviest_edge, _typical_jump(y, mass))
        bounds = self._low.ravel(), self._high.ravel()
        self._kernel = GridIteration(
            self._rows(y), self._rows(alpha), *bounds, y.shape[1:], slopes, problem.isotropic
        )
        self.iterates = self._kernel.change, self._kernel.flow

    def _rows(self, array: Floats) -> Floats:
        """The kernel's form of a number, or of an array over the pixels and any channels."""
        length = self._y.shape[-1]
        if np.ndim(array) == 0:
            return np.full((1, 1, length), array)
        return np.ascontiguousarray(array).reshape(-1, self._y[0].size // length, length)

    def set_stiffness(self, stiffness: Floats) -> None:
        step = 1 / (stiffness + self._problem.mass)
        # The flows that share a norm must share a step, so they take the least of theirs.
        compliance = 2 * np.sum(self._slopes**2) / stiffness
        if compliance.ndim == self._y.ndim:
            compliance = compliance.max(axis=0)
        sigma = 1 / (compliance + _largest_with_neighbours(compliance, later=True))
        self._kernel.set_steps(self._rows(stiffness * step), self._rows(step), self._rows(sigma))

    def advance(self, n_iter: int, relaxation: float) -> None:
        self._kernel.advance(n_iter, relaxation)

    def largest_jumps(self) -> Floats:
        x = self._y + self._kernel.change.reshape(self._y.shape)
        largest = np.zeros(x.shape)
        for axis in range(1, x.ndim):
            jumps = np.abs(np.diff(x, axis=axis))
            for end in ends_along_axis(axis):
                np.maximum(largest[end], jumps, out=largest[end])
        return largest

    def measure(self, ceiling: float) -> Measures:
        """Measure the better of the iterate and the flat answer."""
        y = self._y
        if not self._is_all_rigid:
            change = self._kernel.change.reshape(y.shape)
            if self._piece is not None:
                x = self._levelled_iterate()
                change = np.where(x == y + change, change, x - y)
            measures = self._measure_at(change, self._alpha_of_rest, ceiling)
            if ceiling == np.inf:
                self._is_flat = self._flat_objective < measures.objective
            if not self._is_flat:
                return measures
        return self._measure_at(self._means - y, self._rows(np.array(0.0)), ceiling)

    def _measure_at(self, change: Floats, alpha: Floats, ceiling: float) -> Measures:
        return Measures(*self._kernel.measure(self._rows(change), self._mass, alpha, ceiling))

    def _levelled_iterate(self) -> Floats:
        y = self._y
        x = y + self._kernel.change.reshape(y.shape)
        if self._piece is not None:
            for channel, mass in enumerate(np.broadcast_to(self._problem.mass, y.shape)):
                x[channel].flat = levelled(x[channel].ravel(), mass.ravel(), self._piece)
        return x.clip(self._low, self._high)

    def values(self) -> Floats:
        """The answer whose gap was last measured."""
        if self._is_flat:
            return np.broadcast_to(self._means, self._y.shape)
        return self._levelled_iterate()

    def flow(self) -> Floats:
        return self._kernel.flow.reshape(-1, *self._y.shape)


def _with_gaps_guessed(problem: GridProblem) -> Floats:
    y = np.array(problem.y, order="C")
    if problem.mass.all():
        return y
    for channel, is_gap in zip(y, problem.mass == 0, strict=True):
        if not is_gap.any():
            continue
        low, high = channel.min(), channel.max()
        nearest = distance_transform_edt(
            is_gap, problem.spacing, return_distances=False, return_indices=True
        )
        channel[...] = channel[tuple(nearest)]
        for _ in range(_N_BLURS):
            channel[is_gap] = uniform_filter(channel, 3, mode="nearest")[is_gap].clip(low, high)
    return y


def _weighted_means(y: Floats, mass: Floats) -> Floats:
    """The mean of each channel, in a shape that broadcasts against y."""
    means = []
    for channel, weights in zip(y, mass, strict=True):
        origin = channel.flat[np.argmax(weights)]
        means.append(origin + np.sum(weights * (channel - origin)) / weights.sum())
    return np.reshape(means, (-1,) + (1,) * (y.ndim - 1))


def _typical_jump(y: Floats, mass: Floats) -> float:
    """The median jump along the last axis between pixels with data, or else between any."""
    between_data = np.diff(y)[(mass[..., 1:] > 0) & (mass[..., :-1] > 0)]
    return median_jump(between_data if between_data.any() else np.diff(y.ravel()))


def _largest_with_neighbours(array: Floats, *, later: bool) -> Floats:
    """The largest of each pixel's entry and those of the next, or previous, along each axis."""
    largest = np.array(array)
    for axis in range(array.ndim):
        here, there = ends_along_axis(axis)[:: 1 if later else -1]
        np.maximum(largest[here], array[there], out=largest[here])
    return largest


def _rigid_pieces(is_rigid: Mask, shape: tuple[int, ...]) -> Ints | None:
    """Number the sets of pixels that the rigid ones join to their next, if any is rigid."""
    if not is_rigid.any():
        return None
    ends = lattice_edges(shape)
    return label_components(is_rigid.size, ends[is_rigid.ravel()[ends[:, 0]]])
