"""What is done to one block of a large array: improve its flows, or add up its share of the gap.

The state of a solve is an array of shape (2 + n_steps, n_channels, *shape). Its layers hold the
image y, the answer x, and the flow along each step, as in `GridProblem`. A block of it comes with a
halo of one pixel wherever the array goes on, and `core` picks out the block's own pixels.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats, Mask
from sklearn_graphopt.denoising._grid_problem import GridProblem
from sklearn_graphopt.denoising._solvers._local_steps._grid import solve_on_grid
from sklearn_graphopt.graph._builders._grid import ends_of_step

IMAGE, ANSWER, FIRST_FLOW = 0, 1, 2

# A block that needs more iterations goes on in the next round, with news of its neighbours.
_MAX_ITER = 2000


@dataclass(frozen=True, kw_only=True)
class Penalty:
    """The total variation of the whole array. The fields are those of `GridProblem`."""

    alpha: float
    spacing: Floats
    isotropic: bool
    neighbors: int | None

    def on(self, y: Floats) -> GridProblem:
        one, alpha = np.array(1.0), np.array(self.alpha)
        return GridProblem(y, one, alpha, self.spacing, self.isotropic, self.neighbors)


def improve_block(state: Floats, core: tuple[slice, ...], penalty: Penalty, tol: float) -> Floats:
    """The state of the core, once the dual is maximised over the flows that stay inside it.

    The other flows are held, and so only shift the image. No two blocks touch the same free flow or
    the same pixel, so all can do this at once, and the dual rises by the sum of their gains.
    """
    problem = penalty.on(state[IMAGE])
    is_held = _has_step_out_of(core, problem)
    held_flow = np.where(is_held, state[FIRST_FLOW:], 0)
    shifted = (problem.y - _outflow(problem, held_flow))[_in_all_layers(core)]

    improved = state[_in_all_layers(core)].copy()
    is_held = is_held[core]
    alpha = np.where(is_held, 0, problem.alpha)
    for channel in range(len(shifted)):
        one = slice(channel, channel + 1)
        flow = improved[FIRST_FLOW:, one]
        result = solve_on_grid(
            replace(problem, y=shifted[one], alpha=alpha),
            tol=tol,
            max_iter=_MAX_ITER,
            start=np.where(is_held, 0, flow),
        )
        improved[ANSWER, one] = result.values
        np.copyto(flow, result.flow, where=~is_held)
    return improved


def _in_all_layers(core: tuple[slice, ...]) -> tuple[Any, ...]:
    return (..., *core)


def _has_step_out_of(core: tuple[slice, ...], problem: GridProblem) -> Mask:
    """The pixels of the halo, and those with a step into it. Their flows may share one norm."""
    is_halo = np.ones(problem.y.shape[1:], dtype=bool)
    is_halo[core] = False
    leaves = is_halo.copy()
    for step in problem.steps:
        first, second = ends_of_step(step)
        leaves[first] |= is_halo[second]
    return leaves


def _outflow(problem: GridProblem, flow: Floats) -> Floats:
    """What each pixel sends, less what it receives."""
    net = np.zeros(problem.y.shape)
    for step, length, along_step in zip(problem.steps, problem.lengths, flow, strict=True):
        first, second = ends_of_step(step)
        sent = along_step[first] / length
        net[first] += sent
        net[second] -= sent
    return net


def measure_block(state: Floats, core: tuple[slice, ...], penalty: Penalty) -> Floats:
    """The core's share of the data term, of the penalty, and of the duality gap rounded up.

    With g the drops of x along the steps and p the flow, each pixel adds to the gap

        alpha |g| - p . g + 0.5 (x - y + outflow of p)^2.

    `proven_grid_gap` cannot serve: it relies on the range of the whole image.
    """
    problem = penalty.on(state[IMAGE])
    x, alpha, n_steps = state[ANSWER], penalty.alpha, len(problem.steps)
    # No norm, product or outflow below is off by more than this share of the size of its terms.
    error = (2 * n_steps + 8) * EPS
    flow = state[FIRST_FLOW:]
    with np.errstate(invalid="ignore", divide="ignore"):
        flow = flow * np.fmin(1, (1 - error) * alpha / _norms(problem, flow))

    drops = np.zeros(flow.shape)
    for step, length, drop in zip(problem.steps, problem.lengths, drops, strict=True):
        first, second = ends_of_step(step)
        drop[first] = (x[first] - x[second]) / length
    own = _in_all_layers(core)
    penalties = alpha * _norms(problem, drops[own])
    products = flow[own] * drops[own]
    slackness = (1 + 2 * error) * penalties - (products.sum(0) if problem.isotropic else products)

    change = (x - problem.y)[own]
    most_sent = 2 * np.abs(flow).max() * (1 / problem.lengths).sum()
    imbalance = np.abs(change + _outflow(problem, flow)[own]) + error * (np.abs(change) + most_sent)
    gap = (slackness.sum() + 0.5 * np.square(imbalance).sum()) * (1 + (products.size + 4) * EPS)
    return np.array([0.5 * np.square(change).sum(), penalties.sum(), gap])


def _norms(problem: GridProblem, vectors: Floats) -> Floats:
    """The sizes that alpha weighs, of an array with a first axis of steps."""
    return np.hypot.reduce(np.abs(vectors), keepdims=True) if problem.isotropic else np.abs(vectors)
