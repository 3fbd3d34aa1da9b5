"""Minimum cuts on grids, without an edge list."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import to_float_array
from sklearn_graphopt.graph._edges import ends_along_axis
from sklearn_graphopt.graph._problem import LabellingProblem
from sklearn_graphopt.graph._solvers._flow._grid import require_grid_network, solve_by_min_cut


@dataclass(frozen=True)
class GridCutResult:
    """An optimal binary labelling of a grid.

    Attributes
    ----------
    labels : ndarray of int, of the grid's shape
        0 or 1. Of all optimal labellings it is the one with the fewest ones.
    energy : float
        Its energy, which is the minimum.
    """

    labels: NDArray[np.intc]
    energy: float


def grid_min_cut(unary: Any, weights: Any) -> GridCutResult:
    """Minimise sum unary[i, label_i] + sum of the weights between neighbours whose labels differ.

    Parameters
    ----------
    unary : array-like of shape (*shape, 2)
        The cost of labels 0 and 1 at each point of a grid of any dimension. `inf` forbids a label.
    weights : float, or sequence with an entry per axis
        The non-negative cost, perhaps `inf`, of a change of label along each axis. An entry is a
        number, or an array with the shape of `np.diff` along that axis. An array with the grid's
        own shape is accepted too: its last slice along the axis has no neighbour, and is unused.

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
    Goldberg, Hed, Kaplan, Kohli, Tarjan and Werneck (2015), "Faster and more dynamic maximum flow
    by incremental breadth-first search".

    Examples
    --------
    >>> from sklearn_graphopt.graph import grid_min_cut
    >>> result = grid_min_cut([[0, 3], [1, 0], [0, 3], [4, 0]], 1.0)
    >>> result.labels.tolist(), result.energy
    ([0, 0, 0, 1], 2.0)
    """
    unary = to_float_array(unary, "unary")
    if unary.ndim < 2 or unary.shape[-1] != 2:
        raise ValueError(
            f"unary must have shape (*shape, 2); got {unary.shape}. For more labels, use "
            "mrf.PairwiseMRF.from_grid and mrf.solve_mrf."
        )
    shape = unary.shape[:-1]
    weights = check_axis_weights(weights, shape)
    require_grid_network(shape)
    _check_costs(unary)

    result = solve_by_min_cut(LabellingProblem(unary, weights))
    if result is None:
        raise ValueError(
            "No labelling has a finite energy: infinite weights join points that are forced to "
            "different labels."
        )
    return GridCutResult(result.labels, result.energy)


def _check_costs(unary: Floats) -> None:
    # The smaller of two costs is finite unless one is NaN or -inf, or both are inf.
    is_valid = np.isfinite(np.minimum(unary[..., 0], unary[..., 1]))
    if not is_valid.all():
        place = tuple(np.argwhere(~is_valid)[0].tolist())
        raise ValueError(
            f"unary at {place} is {unary[place].tolist()}. Costs must not be NaN or -inf, and one "
            "label must have a finite cost."
        )


def check_axis_weights(weights: Any, shape: tuple[int, ...], signed: bool = False) -> list[Floats]:
    """For each axis of a grid, its weights as a read-only array in the shape of `np.diff`.

    `weights` is as in `grid_min_cut`. Its values are checked unless `signed` is true.
    """
    is_one_number = not isinstance(weights, list | tuple) and np.ndim(weights) == 0
    if is_one_number:
        weights = [weights] * len(shape)
    elif len(shape) == 1 and len(weights) != 1:
        weights = [weights]  # A chain's only entry need not be wrapped in a list.
    if len(weights) != len(shape):
        raise ValueError(
            f"weights must be a number, or have an entry for each of the {len(shape)} axes; it has "
            f"{len(weights)}."
        )
    return [_check_one_axis(entry, shape, axis, signed) for axis, entry in enumerate(weights)]


def _check_one_axis(entry: Any, shape: tuple[int, ...], axis: int, signed: bool) -> Floats:
    name = f"weights[{axis}]"
    weight = to_float_array(entry, name)
    edges_shape = (*shape[:axis], max(shape[axis] - 1, 0), *shape[axis + 1 :])
    if weight.shape == shape:
        first_ends, _ = ends_along_axis(axis)
        weight = weight[first_ends]
    if weight.shape not in ((), edges_shape):
        raise ValueError(f"{name} must have shape {edges_shape}; got {weight.shape}.")
    # The comparisons are negated so that NaN fails them too.
    if not signed and not weight.min(initial=0) >= 0:
        place = tuple(np.argwhere(~(weight >= 0))[0].tolist())
        where = f" at {place}" if place else ""
        raise ValueError(
            f"{name} is {weight[place]}{where}. A cut needs non-negative weights; mrf.solve_mrf "
            "takes any."
        )
    return np.broadcast_to(weight, edges_shape)
