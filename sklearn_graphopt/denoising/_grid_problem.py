"""Denoising on a grid, where differences share a Euclidean norm; and its duality gap.

With g_i the forward differences at pixel i, each divided by its spacing, the problem is to minimise

    0.5 sum over pixels and channels of m (x - y)^2 + sum_i alpha_i |g_i|.

If it is isotropic, |g_i| is the norm over all axes and channels. If not, it is the sum over the
axes of the norm over the channels. The dual variable is a flow for each difference, and the flows
that share a norm lie in the ball of radius alpha_i. The rest is as in `_problem.py`, with a range
for each channel.
"""

from dataclasses import dataclass

import numpy as np

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.denoising._problem import imbalance_cost
from sklearn_graphopt.graph._edges import ends_along_axis


@dataclass(frozen=True)
class GridProblem:
    """Channels that are denoised together. There are no lists of edges.

    Its `Result` has values of the shape of y, and a flow of shape (n_axes, *y.shape).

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
    """

    y: Floats
    mass: Floats
    alpha: Floats
    spacing: Floats
    isotropic: bool

    @property
    def pixel_axes(self) -> tuple[int, ...]:
        return tuple(range(1, self.y.ndim))


def proven_grid_gap(problem: GridProblem, x: Floats, flow: Floats) -> float:
    """Return the duality gap, rounded up: the objective at x is at most this far above the least.

    The flow may be any that is zero where a pixel has no next.
    """
    y, alpha = problem.y, problem.alpha
    # No norm, product or outflow below is off by more than this share of the size of its terms.
    error = (2 * len(flow) * len(y) + 8) * EPS
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        flow = flow * np.fmin(1, (1 - error) * alpha / _norms(problem, flow))

        pull = problem.mass * (x - y)
        drops, imbalance, magnitude = np.zeros(flow.shape), pull.copy(), np.abs(pull)
        for axis, length in enumerate(problem.spacing):
            first, second = ends_along_axis(axis + 1)
            drops[axis][first] = (x[first] - x[second]) / length
            sent = flow[axis][first] / length
            imbalance[first] += sent
            imbalance[second] -= sent
            magnitude[first] += np.abs(sent)
            magnitude[second] += np.abs(sent)

        norms = _norms(problem, drops)
        # Flat pixels cost nothing, even if their alpha is infinite.
        penalties = np.where(norms > 0, alpha * norms, 0)
        products = np.sum(flow * drops, axis=(0, 1) if problem.isotropic else 1, keepdims=True)
        slackness = np.sum((1 + 2 * error) * penalties - products)

        room_below = x - y.min(axis=problem.pixel_axes, keepdims=True)
        room_above = y.max(axis=problem.pixel_axes, keepdims=True) - x
        cost = imbalance_cost(imbalance, error * magnitude, problem.mass, room_below, room_above)
        gap = (slackness + cost) * (1 + (flow.size + 4) * EPS)
    return np.inf if np.isnan(gap) else float(gap)


def _norms(problem: GridProblem, vectors: Floats) -> Floats:
    """The norms of an array of the shape of a flow, without overflow, with its dimensions kept."""
    norms = np.hypot.reduce(np.abs(vectors), axis=1, keepdims=True)
    return np.hypot.reduce(norms, axis=0, keepdims=True) if problem.isotropic else norms
