"""Split a sum into a few parts, on each of whose base polytopes it is quick to project.

Terms that share no element can be projected independently, so they make one part together. The
fewer parts there are, the fewer rounds a decomposition needs.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.mrf._solvers._dual._cover import lattice_directions
from sklearn_graphopt.submodular._problem._polytope import BasePolytope
from sklearn_graphopt.submodular._problem._terms import Terms, group_starts, places_in_groups
from sklearn_graphopt.submodular._solvers._projections._black_box import BoxProjection
from sklearn_graphopt.submodular._solvers._projections._chains_kernel import ChainProjection
from sklearn_graphopt.submodular._solvers._projections._cut import CutProjection
from sklearn_graphopt.submodular._solvers._projections._groups_kernel import (
    disjoint_groups,
    project_groups,
)


class Part(NamedTuple):
    """Some terms of a sum, and the projection on their base polytope.

    `project` works in place, on a vector with an entry for each of the distinct `elements`.
    """

    elements: Indices
    project: Callable[[Floats], None]


def split_into_parts(polytope: BasePolytope) -> list[Part]:
    """Parts whose sum is the function without its modular term."""
    return [*_cut_parts(polytope.terms), *_group_parts(polytope.terms), *_box_parts(polytope)]


def _cut_parts(terms: Terms) -> Iterator[Part]:
    """A grid gives a part for each direction, made of chains. Any other graph is one part."""
    if terms.n_edges == 0:
        return
    n = terms.n
    directions = lattice_directions(n, terms.ends)
    if directions is None:
        yield Part(np.arange(n, dtype=np.intp), CutProjection(n, terms.ends, terms.weights))
        return
    lower_ends = np.minimum(terms.ends[:, 0], terms.ends[:, 1])
    for direction in range(directions.max() + 1):
        # Every edge of one direction joins some element i to i + stride.
        is_along = directions == direction
        one_end, other_end = terms.ends[is_along.argmax()].tolist()
        stride = abs(one_end - other_end)
        weight_to_next = np.zeros(n)
        weight_to_next[lower_ends[is_along]] = terms.weights[is_along]
        order = _order_by_stride(n, stride)
        yield Part(order, ChainProjection(weight_to_next[order]))


def _order_by_stride(n: int, stride: int) -> Indices:
    """The elements 0, stride, 2 stride, ..., then 1, 1 + stride, ..., and so on, all below n."""
    n_rows = math.ceil(n / stride)
    order = np.arange(n_rows * stride, dtype=np.intp).reshape(n_rows, stride).T.ravel()
    return order[order < n]


def _group_parts(terms: Terms) -> Iterator[Part]:
    """A part for each layer of disjoint groups."""
    starts = terms.starts
    is_hyperedge = terms.is_hyperedge().view(np.uint8)
    for layer in _disjoint_layers(terms.n, terms.sizes, terms.members):
        sizes = terms.sizes[layer]
        entries = np.repeat(starts[layer], sizes) + places_in_groups(sizes)
        project = partial(
            project_groups,
            starts=group_starts(sizes),
            increments=terms.increments[entries],
            is_hyperedge=is_hyperedge[layer],
        )
        yield Part(terms.members[entries], project)


def _box_parts(polytope: BasePolytope) -> Iterator[Part]:
    """A part for each layer of disjoint black boxes."""
    boxes = polytope.terms.boxes
    if not boxes:
        return
    sizes = np.array([len(box.elements) for box in boxes], dtype=np.intp)
    members = np.concatenate([box.elements for box in boxes], dtype=np.intp)
    for layer in _disjoint_layers(polytope.n, sizes, members):
        projections = [BoxProjection(polytope.audited_boxes[k]) for k in layer]
        elements = np.concatenate([boxes[k].elements for k in layer], dtype=np.intp)
        boundaries = group_starts(sizes[layer])[1:-1]
        yield Part(elements, partial(_project_boxes, projections, boundaries))


def _project_boxes(projections: list[BoxProjection], boundaries: Indices, z: Floats) -> None:
    """Project z in place, for boxes that lie end to end and meet at the `boundaries`."""
    for project, piece in zip(projections, np.split(z, boundaries), strict=True):
        project(piece)


def _disjoint_layers(n: int, sizes: Indices, members: Indices) -> Iterator[Indices]:
    """Sort groups greedily into layers without overlap, and yield the groups of each layer."""
    starts = group_starts(sizes)
    remaining = np.arange(len(sizes), dtype=np.intp)
    while len(remaining) > 0:
        is_taken = disjoint_groups(n, starts, members, remaining)
        yield remaining[is_taken]
        remaining = remaining[~is_taken]
