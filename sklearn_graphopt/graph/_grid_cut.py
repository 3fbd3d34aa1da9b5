"""Minimum cuts on grids, without an edge list."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import to_float_array
from sklearn_graphopt.graph._grid import overlap
from sklearn_graphopt.graph._solvers._flow._flow_kernel import FlowEngine
from sklearn_graphopt.graph._solvers._flow._network import require_network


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
    engine = grid_engine(shape, weights)
    with np.errstate(invalid="ignore", over="ignore"):
        np.subtract(unary[..., 0], unary[..., 1], out=engine.excess.reshape(shape))
    if np.isnan(engine.excess).any() or unary.min(initial=0) == -np.inf:
        bad = np.isnan(engine.excess.reshape(shape)) | (unary == -np.inf).any(axis=-1)
        place = tuple(np.argwhere(bad)[0].tolist())
        raise ValueError(
            f"unary at {place} is {unary[place].tolist()}. Costs must not be NaN or -inf, and one "
            "label must have a finite cost."
        )
    if not engine.solve():
        raise ValueError(
            "No labelling has a finite energy: infinite weights join points that are forced to "
            "different labels."
        )
    ones = (engine.label > 0).reshape(shape)
    del engine
    energy = np.where(ones, unary[..., 1], unary[..., 0]).sum()
    for axis, weight in enumerate(weights):
        energy += weight[np.diff(ones, axis=axis)].sum()
    return GridCutResult(ones.astype(np.intc), float(energy))


def check_axis_weights(weights: Any, shape: tuple[int, ...], signed: bool = False) -> list[Floats]:
    """For each axis, the weights as a read-only array with the shape of a difference."""
    if not isinstance(weights, list | tuple) and np.ndim(weights) == 0:
        weights = [weights] * len(shape)
    elif len(shape) == 1 and len(weights) != 1:
        weights = [weights]
    if len(weights) != len(shape):
        raise ValueError(
            f"weights must be a number, or have an entry for each of the {len(shape)} axes; it has "
            f"{len(weights)}."
        )
    checked = []
    for axis, entry in enumerate(weights):
        weight = to_float_array(entry, f"weights[{axis}]")
        wanted = tuple(max(size - (k == axis), 0) for k, size in enumerate(shape))
        if weight.shape == shape:
            weight = weight[tuple(map(slice, wanted))]
        if weight.shape not in ((), wanted):
            raise ValueError(f"weights[{axis}] must have shape {wanted}; got {weight.shape}.")
        if not signed and not weight.min(initial=0) >= 0:
            place = tuple(np.argwhere(~(weight >= 0))[0].tolist())
            raise ValueError(
                f"weights[{axis}] is {weight[place]}{f' at {place}' if place else ''}. A cut needs "
                "non-negative weights; mrf.solve_mrf takes any."
            )
        checked.append(np.broadcast_to(weight, wanted))
    return checked


def grid_engine(shape: tuple[int, ...], weights: list[Floats]) -> FlowEngine:
    """An engine whose arcs join neighbours along each axis, with these capacities both ways."""
    n = int(np.prod(shape, dtype=object))
    axes = [axis for axis, size in enumerate(shape) if size > 1] or [0]
    require_network(n, 2 * len(axes) * n)
    strides = [max(int(np.prod(shape[axis + 1 :])), 1) for axis in axes]
    engine = FlowEngine(n, np.outer(strides, [1, -1]).astype(np.intc).ravel())
    residual = engine.residual.reshape(*shape, 2 * len(axes))
    for k, axis in enumerate(axes):
        tails, heads = overlap(np.eye(len(shape), dtype=int)[axis])
        residual[..., 2 * k][tails] = residual[..., 2 * k + 1][heads] = weights[axis]
    return engine
