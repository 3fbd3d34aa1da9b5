"""Denoising on a grid, where differences may share a Euclidean norm; and its duality gap.

With g_i the differences from pixel i to its next neighbours, each divided by the length of its
step, the problem is to minimise

    0.5 sum over pixels and channels of m (x - y)^2 + sum_i alpha_i |g_i|.

If it is isotropic, |g_i| is the norm over all steps and channels. If not, it is the sum over the
steps of the norm over the channels. The dual variable is a flow for each difference, and the flows
that share a norm lie in the ball of radius alpha_i. The rest is as in `_problem.py`, with a range
for each channel.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.denoising._problem import imbalance_cost
from sklearn_graphopt.graph._builders._grid import ends_of_step, grid_steps
from sklearn_graphopt.graph._scaling import safe_unit

# The proof takes about this many values at a time, so that its arrays stay in the cache.
_BLOCK_SIZE = 2**15
# It takes at least this many slices, beside which the two that it reads twice cost little.
_MIN_SLICES_IN_BLOCK = 8


@dataclass(frozen=True)
class GridProblem:
    """Channels that are denoised together. There are no lists of edges.

    Its `Result` has values of the shape of y, and a flow of shape (n_steps, *y.shape). The flow
    is zero where a step leaves the grid, and what it carries is divided by the length of the step.

    Attributes
    ----------
    y : ndarray of shape (n_channels, *shape)
        The noisy image. In a gap it holds any value within the range of the channel's others.
    mass : ndarray of the shape of y, or of no dimensions
        The weight of each data term. Each channel has some.
    alpha : ndarray of shape `shape`, or of no dimensions
        The weight of each pixel's forward differences. It may be zero or infinite.
    spacing : ndarray of shape (n_axes,)
        The distance between pixels along each axis.
    isotropic : bool
        Whether the axes share a norm, as the channels do.
    neighbors : int or None
        How many a pixel has, as for `grid_steps`. An isotropic problem has no diagonals.
    """

    y: Floats
    mass: Floats
    alpha: Floats
    spacing: Floats
    isotropic: bool
    neighbors: int | None = None

    @property
    def pixel_axes(self) -> tuple[int, ...]:
        return tuple(range(1, self.y.ndim))

    @cached_property
    def steps(self) -> list[tuple[int, ...]]:
        """The offsets from a pixel to its next neighbours."""
        return grid_steps(self.y.ndim - 1, self.neighbors)

    @cached_property
    def lengths(self) -> Floats:
        """The length of each step."""
        return np.hypot.reduce(np.abs(self.steps) * self.spacing, axis=1)

    @cached_property
    def value_unit(self) -> float:
        """A number to divide y by, so that its squares neither overflow nor vanish."""
        return safe_unit(self.y)

    @property
    def has_diagonals(self) -> bool:
        return len(self.steps) > len(self.spacing)


def proven_grid_gap(problem: GridProblem, x: Floats, flow: NDArray[Any]) -> float:
    """Return the duality gap, rounded up: the objective at x is at most this far above the least.

    The flow may be any that is zero where a step leaves the grid, in float32 or float64.
    """
    y, mass, alpha = problem.y, problem.mass, problem.alpha
    low = y.min(axis=problem.pixel_axes, keepdims=True)
    high = y.max(axis=problem.pixel_axes, keepdims=True)
    n_slices = y.shape[1]
    n_in_block = max(_BLOCK_SIZE * n_slices // y.size, _MIN_SLICES_IN_BLOCK)
    gap = 0.0
    for start in range(0, n_slices, n_in_block):
        # A block's terms depend on the slice before it and on the slice after.
        first = max(start - 1, 0)
        read = slice(first, start + n_in_block + 1)
        own = slice(start - first, start - first + n_in_block)
        block = replace(
            problem,
            y=y[:, read],
            mass=mass[:, read] if mass.ndim else mass,
            alpha=alpha[read] if alpha.ndim else alpha,
        )
        gap += _gap_of_slices(block, x[:, read], flow[:, :, read], own, low, high)
    gap *= 1 + (flow.size + n_slices + 4) * EPS
    return np.inf if np.isnan(gap) else gap


def _gap_of_slices(
    problem: GridProblem, x: Floats, flow: NDArray[Any], own: slice, low: Floats, high: Floats
) -> float:
    """The terms of the gap for some slices across the first axis, given each channel's range."""
    y, alpha, mass = problem.y, problem.alpha, problem.mass
    # No norm, product or outflow below is off by more than this share of the size of its terms.
    error = (2 * len(flow) * len(y) + 8) * EPS
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        flow = flow.astype(np.float64)
        flow *= np.fmin(1, (1 - error) * alpha / _norms(problem, flow))

        pull = mass * (x - y)
        drops, imbalance, magnitude = np.zeros(flow.shape), pull.copy(), np.abs(pull)
        for k, (step, length) in enumerate(zip(problem.steps, problem.lengths, strict=True)):
            first, second = ends_of_step(step)
            drops[k][first] = (x[first] - x[second]) / length
            sent = flow[k][first] / length
            imbalance[first] += sent
            imbalance[second] -= sent
            magnitude[first] += np.abs(sent)
            magnitude[second] += np.abs(sent)

        norms = _norms(problem, drops)
        # Flat pixels cost nothing, even if their alpha is infinite.
        penalties = np.where(norms > 0, alpha * norms, 0)
        products = np.sum(flow * drops, axis=(0, 1) if problem.isotropic else 1, keepdims=True)
        slackness = np.sum(((1 + 2 * error) * penalties - products)[:, :, own])

        x, mass = x[:, own], mass[:, own] if mass.ndim else mass
        rounding = error * magnitude[:, own]
        return float(
            slackness + imbalance_cost(imbalance[:, own], rounding, mass, x - low, high - x)
        )


def _norms(problem: GridProblem, vectors: Floats) -> Floats:
    """The norms of an array of the shape of a flow, without overflow, with its dimensions kept."""
    norms = np.hypot.reduce(np.abs(vectors), axis=1, keepdims=True)
    return np.hypot.reduce(norms, axis=0, keepdims=True) if problem.isotropic else norms
