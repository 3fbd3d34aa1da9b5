"""Check the weights between a grid's neighbours, and lay them out without a list of edges."""

import math
from collections.abc import Mapping
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._typing import Floats, Mask
from sklearn_graphopt._utils._validation import to_float_array
from sklearn_graphopt.graph._builders._grid import ends_of_step, grid_steps, step_offsets
from sklearn_graphopt.graph._problem import GridEdges

Shape: TypeAlias = tuple[int, ...]
Step: TypeAlias = tuple[int, ...]

_BITS_IN_JOINED = 32


def shape_of_edges(shape: Shape, step: Step) -> Shape:
    """The shape of the points that have a neighbour at this step."""
    return tuple(max(size - abs(move), 0) for size, move in zip(shape, step, strict=True))


def tails_of(step: Step) -> tuple[Any, ...]:
    """The index of those points."""
    return ends_of_step(step)[0]


def _opposite(step: Step) -> Step:
    return tuple(-move for move in step)


def is_edge(inside: Mask, step: Step) -> Mask:
    """In the `shape_of_edges`: whether both ends are inside."""
    first, second = ends_of_step(step)
    return inside[first] & inside[second]


def check_step_weights(
    weights: Any, shape: Shape, neighbors: Any, inside: Mask | None, signed: bool = False
) -> dict[Step, Floats]:
    """For each step to later neighbours, a number, or an array in the `shape_of_edges`.

    The arguments are as in `grid_min_cut`. In an array, edges that leave the mask get 0. The
    values are checked unless `signed` is true.
    """
    steps = grid_steps(len(shape), neighbors)
    if isinstance(weights, Mapping):
        entries = _entries_by_step(weights, len(shape), None if neighbors is None else steps)
    elif len(steps) == len(shape):
        entries = entries_by_axis(weights, len(shape))
    elif _is_one_number(weights):
        entries = dict.fromkeys(steps, ("weights", weights))
    else:
        raise ValueError(
            f"With grid_neighbors={neighbors}, weights must be a number, or a dict with an entry "
            f"for each of the steps {steps}."
        )
    checked = {}
    for step, (name, entry) in entries.items():
        weight = check_weights_of_step(entry, name, shape, step)
        if inside is not None and weight.ndim > 0:
            weight = np.where(is_edge(inside, step), weight, 0)
        if not signed:
            check_not_negative(weight, name)
        # The opposite step has the same edges, in the same order.
        checked[max(step, _opposite(step))] = weight
    return checked


def _is_one_number(weights: Any) -> bool:
    return not isinstance(weights, list | tuple) and np.ndim(weights) == 0


def entries_by_axis(weights: Any, ndim: int) -> dict[Step, tuple[str, Any]]:
    """For the step along each axis in turn, the name of its entry in `weights`, and that entry."""
    if _is_one_number(weights):
        weights = [weights] * ndim
    elif ndim == 1 and len(weights) != 1:
        weights = [weights]  # A chain's only entry need not be wrapped in a list.
    if len(weights) != ndim:
        raise ValueError(
            f"weights must be a number, or have an entry for each of the {ndim} axes; it has "
            f"{len(weights)}."
        )
    steps = grid_steps(ndim, None)[::-1]
    return {steps[axis]: (f"weights[{axis}]", entry) for axis, entry in enumerate(weights)}


def _entries_by_step(
    weights: Mapping[Any, Any], ndim: int, expected: list[Step] | None
) -> dict[Step, tuple[str, Any]]:
    entries: dict[Step, tuple[str, Any]] = {}
    for key, entry in weights.items():
        is_step = isinstance(key, tuple) and len(key) == ndim
        is_step = is_step and all(isinstance(move, Integral) and move in (-1, 0, 1) for move in key)
        if not (is_step and any(key)):
            raise ValueError(
                f"A key of weights must be a step to a neighbour: a tuple of {ndim} integers from "
                f"-1 to 1, not all 0; got {key!r}."
            )
        step = tuple(map(int, key))
        if _opposite(step) in entries:
            raise ValueError(
                f"weights has both {_opposite(step)} and {step}, which are the same edges. An edge "
                "weighs the same both ways, so give one of them."
            )
        entries[step] = f"weights[{step}]", entry
    given = {max(step, _opposite(step)) for step in entries}
    if expected is not None and given != set(expected):
        raise ValueError(
            f"With grid_neighbors={2 * len(expected)}, weights must have the steps {expected} or "
            f"their opposites; got {list(entries)}. Leave grid_neighbors out to use just those."
        )
    return entries


def check_weights_of_step(entry: Any, name: str, shape: Shape, step: Step) -> Floats:
    """A number, or an array in the `shape_of_edges`. Its values are not checked."""
    weight = to_float_array(entry, name)
    if weight.shape == shape:
        weight = weight[tails_of(step)]
    edges_shape = shape_of_edges(shape, step)
    if weight.shape not in ((), edges_shape):
        raise ValueError(f"{name} must have shape {edges_shape}; got {weight.shape}.")
    return weight


def check_not_negative(weight: Floats, name: str) -> None:
    # The comparisons are negated so that NaN fails them too.
    if not weight.min(initial=0) >= 0:
        place = tuple(np.argwhere(~(weight >= 0))[0].tolist())
        where = f" at {place}" if place else ""
        raise ValueError(
            f"{name} is {weight[place]}{where}. A cut needs non-negative weights; mrf.solve_mrf "
            "takes any."
        )


def implicit_edges(weights: dict[Step, Floats], shape: Shape, inside: Mask | None) -> GridEdges:
    """From the result of `check_step_weights`. If that has only numbers, no weights are stored."""
    n_points = math.prod(shape)
    steps = [step for step in weights if math.prod(shape_of_edges(shape, step)) > 0]
    if not steps:
        return GridEdges(offsets=np.ones(1, dtype=np.intc), weights=np.zeros((n_points, 1)))
    offsets = step_offsets(steps, shape).astype(np.intc)

    if len(steps) <= _BITS_IN_JOINED and all(weights[step].ndim == 0 for step in steps):
        rows = np.broadcast_to([weights[step] for step in steps], (n_points, len(steps)))
        return GridEdges(offsets=offsets, weights=rows, joined=_joined(steps, shape, inside))
    planes = np.zeros((len(steps), *shape))
    for plane, step in zip(planes, steps, strict=True):
        is_joined = True if inside is None else is_edge(inside, step)
        np.copyto(plane[tails_of(step)], weights[step], where=is_joined)
    return GridEdges(offsets=offsets, weights=planes.reshape(len(steps), n_points).T)


def _joined(steps: list[Step], shape: Shape, inside: Mask | None) -> NDArray[np.uint32]:
    """For each point, a bit for each step that is an edge."""
    if inside is not None:
        joined = np.zeros(shape, dtype=np.uint32)
        for bit, step in enumerate(steps):
            joined[tails_of(step)] |= is_edge(inside, step).astype(np.uint32) << np.uint32(bit)
        return joined.ravel()
    joined = np.full(shape, 2 ** len(steps) - 1, dtype=np.uint32)
    for axis in range(len(shape)):
        for move, border in ((1, -1), (-1, 0)):
            leaving = sum(1 << bit for bit, step in enumerate(steps) if step[axis] == move)
            joined[(slice(None),) * axis + (border,)] &= ~np.uint32(leaving)
    return joined.ravel()
