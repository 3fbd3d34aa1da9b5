"""Minimum cuts on grids, without an edge list."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._typing import Floats, Mask
from sklearn_graphopt._utils._validation import to_float_array
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.graph._builders._grid_weights import (
    check_step_weights,
    implicit_edges,
)
from sklearn_graphopt.graph._builders._images import check_pixel_map, split_mask
from sklearn_graphopt.graph._solvers._grid_flow._min_cut import (
    GridCut,
    InvalidCostsError,
    require_grid_cut,
)


@dataclass(frozen=True)
class GridCutResult:
    """An optimal binary labelling of a grid.

    Attributes
    ----------
    labels : ndarray of int, of the grid's shape
        0 or 1, or -1 outside the mask. Of all optimal labellings it has the fewest ones, though
        rounding may break a tie between sums of terms such as 0.1.
    energy : float
        Its energy, which is the minimum.
    """

    labels: NDArray[np.intc]
    energy: float


def grid_min_cut(
    unary: Any,
    weights: Any,
    *,
    grid_neighbors: int | None = None,
    mask: Any = None,
    n_jobs: int | None = None,
) -> GridCutResult:
    """Minimise sum unary[i, label_i] + sum of the weights between neighbours whose labels differ.

    Parameters
    ----------
    unary : array-like of shape (*shape, 2)
        The cost of labels 0 and 1 at each point of a grid of any dimension. `inf` forbids a label.
        Points of which a masked array hides a cost are left out.
    weights : float, sequence with an entry per axis, or dict with an entry per step
        The non-negative cost, perhaps `inf`, of a change of label between neighbours. A number
        weighs all neighbours alike, diagonal or not. A sequence is for the neighbours along the
        axes. A dict has steps such as ``(1, -1)`` as keys, each weighing the edges from all points
        p to p + step; a step and its opposite are the same edges, so give only one.

        An entry is a number, or an array with a value for each p. It has the grid's shape, where a
        value is unused if p + step is outside the grid, or the shape without those: along an axis,
        that of `np.diff`.
    grid_neighbors : int, default=None
        4 or 8 in two dimensions, 6 or 26 in three, and in general 2 ndim or 3**ndim - 1. None means
        the steps of a dict, and otherwise the smaller.
    mask : array-like of bool, of the grid's shape, default=None
        The points to label. The costs and edges of the others are ignored.
    n_jobs : int, default=None
        The number of threads, each of which takes a slab of a large grid. None means one.

    Returns
    -------
    result : GridCutResult
        With `labels` and `energy`.

    See Also
    --------
    max_flow : A maximum flow and a minimum cut of any directed graph.
    sklearn_graphopt.mrf.solve_mrf : More labels, or weights of either sign.

    References
    ----------
    Goldberg and Tarjan (1988), "A new approach to the maximum-flow problem".

    Chambolle (2005), "Total variation minimization and a class of binary MRF models".

    Liu and Sun (2010), "Parallel graph-cuts by adaptive bottom-up merging".

    Examples
    --------
    >>> from sklearn_graphopt.graph import grid_min_cut
    >>> result = grid_min_cut([[0, 3], [1, 0], [0, 3], [4, 0]], 1.0)
    >>> result.labels.tolist(), result.energy
    ([0, 0, 0, 1], 2.0)

    Eight neighbours, of which the diagonal ones count less:

    >>> unary = [[[0, 9], [9, 0]], [[0, 9], [0, 9]]]
    >>> grid_min_cut(unary, {(0, 1): 1, (1, 0): 1, (1, 1): 0.5, (1, -1): 0.5}).energy
    2.5
    """
    n_threads = Workers(None, n_jobs).count()
    unary, inside = _check_unary(unary, mask)
    shape = unary.shape[:-1]
    step_weights = check_step_weights(weights, shape, grid_neighbors, inside)
    n_points = math.prod(shape)
    if n_points == 0:
        return GridCutResult(np.zeros(shape, dtype=np.intc), 0.0)
    require_grid_cut(n_points, len(step_weights), any(w.ndim > 0 for w in step_weights.values()))
    if inside is not None:
        unary = np.where(inside[..., None], unary, 0)

    cut = GridCut(implicit_edges(step_weights, shape, inside))
    try:
        result = cut.solve(np.require(unary, requirements="A").reshape(-1, 2), n_threads)
    except InvalidCostsError:
        raise _invalid_costs(unary) from None
    if result is None:
        raise ValueError(
            "No labelling has a finite energy: infinite weights join points that are forced to "
            "different labels."
        )
    labels = result.labels.reshape(shape)
    if inside is not None:
        labels[~inside] = -1
    return GridCutResult(labels, result.energy)


def _check_unary(unary: Any, mask: Any) -> tuple[Floats, Mask | None]:
    """The costs, and the points to label, which are None for all."""
    unary, is_hidden = split_mask(unary)
    unary = to_float_array(unary, "unary")
    if unary.ndim < 2 or unary.shape[-1] != 2:
        raise ValueError(
            f"unary must have shape (*shape, 2); got {unary.shape}. For more labels, use "
            "mrf.PairwiseMRF.from_grid and mrf.solve_mrf."
        )
    inside = None if mask is None else check_pixel_map(mask, unary.shape[:-1], "mask") != 0
    if is_hidden is not None:
        is_shown = ~(is_hidden[..., 0] | is_hidden[..., 1])
        inside = is_shown if inside is None else inside & is_shown
    return unary, inside


def _invalid_costs(unary: Floats) -> ValueError:
    # The smaller of two costs is finite unless one is NaN or -inf, or both are inf.
    place = tuple(np.argwhere(~np.isfinite(unary.min(axis=-1)))[0].tolist())
    return ValueError(
        f"unary at {place} is {unary[place].tolist()}. Costs must not be NaN or -inf, and one "
        "label must have a finite cost."
    )
