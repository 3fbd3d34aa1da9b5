"""What the iteration learns of a problem before it starts."""

import math

import numpy as np
from scipy.ndimage import distance_transform_edt, uniform_filter

from sklearn_graphopt._utils._typing import Floats, Ints, Mask
from sklearn_graphopt.denoising._grid_problem import GridProblem
from sklearn_graphopt.denoising._solvers._local_steps._steps import Scales, find_scales, median_jump
from sklearn_graphopt.graph._builders._grid import ends_of_step
from sklearn_graphopt.graph._edges_kernel import label_components

# A gap starts from the nearest data, blurred this often. Where the minimiser is not unique the
# iteration stays near its start, so that should have no seams.
_N_BLURS = 4
# The spread of the values and their typical jump only tune the steps. This many pixels show them.
_SAMPLE_SIZE = 4096
# Multiples of this, taken modulo 1, spread evenly and fall in step with no pattern in a picture.
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


def with_gaps_guessed(problem: GridProblem) -> Floats:
    """Return y, contiguous. It is the problem's own array if that will do."""
    if problem.mass.all():
        return np.ascontiguousarray(problem.y)
    y = np.array(problem.y, order="C")
    for channel, is_gap in zip(y, problem.mass == 0, strict=True):
        if not is_gap.any():
            continue
        low, high = channel.min(), channel.max()
        nearest = distance_transform_edt(
            is_gap, problem.spacing, return_distances=False, return_indices=True
        )
        channel[is_gap] = channel[tuple(nearest[:, is_gap])]
        for _ in range(_N_BLURS):
            channel[is_gap] = uniform_filter(channel, 3, mode="nearest")[is_gap].clip(low, high)
    return y


def grid_scales(problem: GridProblem, alpha: Floats, y_range: float) -> Scales:
    """`alpha` is the problem's, capped."""
    heaviest_edge = np.array(alpha / problem.lengths.min())
    if alpha.ndim > 0:
        own = heaviest_edge.copy()
        for first, second in map(ends_of_step, problem.steps):
            np.maximum(heaviest_edge[second], own[first], out=heaviest_edge[second])

    y = problem.y.ravel()
    sample = np.arange(min(len(y), _SAMPLE_SIZE))
    if len(y) > _SAMPLE_SIZE:
        sample = (sample * _GOLDEN_RATIO % 1 * len(y)).astype(np.intp)
    second_ends = sample[sample % problem.y.shape[-1] > 0]
    if problem.mass.ndim > 0:
        mass = problem.mass.flat
        second_ends = second_ends[(mass[second_ends] > 0) & (mass[second_ends - 1] > 0)]
    drops = y[second_ends] - y[second_ends - 1]
    typical_jump = median_jump(drops if drops.any() else np.diff(y))
    return find_scales(y[sample], problem.mass, heaviest_edge, typical_jump, y_range)


def rigid_pieces(problem: GridProblem, is_rigid: Mask) -> Ints:
    """Number the sets of pixels that the rigid ones join to their next neighbours."""
    pixels = np.arange(is_rigid.size, dtype=np.intc).reshape(is_rigid.shape)
    ends = [
        np.column_stack([pixels[first][is_rigid[first]], pixels[second][is_rigid[first]]])
        for first, second in map(ends_of_step, problem.steps)
    ]
    return label_components(is_rigid.size, np.concatenate(ends))


def squared_operator_norm(problem: GridProblem) -> float:
    """A bound on the largest eigenvalue of the Laplacian whose weights are 1 / length^2.

    On an endless grid the worst signal alternates along some axes and is constant along the rest.
    """
    ndim, weights = len(problem.spacing), problem.lengths**-2.0
    if not problem.has_diagonals:
        return 4 * float(weights.sum())
    alternates = np.indices((2,) * ndim).reshape(ndim, -1)
    flips_sign = np.array(problem.steps) @ alternates % 2
    return 4 * float((weights @ flips_sign).max())
