"""Split a sum into a few parts, on each of whose base polytopes it is quick to project."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Indices, Ints
from sklearn_graphopt.denoising._solvers._exact import ExactDenoiser
from sklearn_graphopt.graph._solvers._flow._network import net_outflow
from sklearn_graphopt.mrf._subgradient import lattice_directions
from sklearn_graphopt.submodular._audit import Audited
from sklearn_graphopt.submodular._chains_kernel import ChainProjection
from sklearn_graphopt.submodular._oracle import Oracle
from sklearn_graphopt.submodular._projection_kernel import (
    disjoint_groups,
    group_projection,
)
from sklearn_graphopt.submodular._terms import Terms
from sklearn_graphopt.submodular._wolfe import Block

Projection = Callable[[Floats], None]


class Part(NamedTuple):
    """`project` works in place on the entries of `elements`, which are distinct."""

    elements: Indices
    project: Projection


def split(oracle: Oracle) -> list[Part]:
    return [*_cut_parts(oracle.terms), *_group_parts(oracle.terms), *_box_parts(oracle)]


def _cut_parts(terms: Terms) -> Iterator[Part]:
    """The chains of each direction of a grid; any other graph whole."""
    n, ends, weights = terms.n, terms.ends, terms.weights
    if not len(weights):
        return
    if (directions := lattice_directions(n, ends)) is None:
        yield Part(np.arange(n), CutProjection(n, ends, weights))
        return
    tails = np.minimum(*ends.T)
    for direction in range(directions.max() + 1):
        along = directions == direction
        step, links = int(np.ptp(ends[along.argmax()])), np.zeros(n)
        links[tails[along]] = weights[along]
        order = np.arange(-(-n // step) * step).reshape(-1, step).T.ravel()
        order = order[order < n]
        yield Part(order, ChainProjection(links[order]))


class CutProjection:
    """By parametric max flow, which starts from the last flow."""

    def __init__(self, n: int, ends: Ints, weights: Floats) -> None:
        self._denoiser, self._ends, self._weights = ExactDenoiser(n, ends, weights), ends, weights
        self._flow: Floats | None = None

    def __call__(self, z: Floats) -> None:
        self._flow = flow = self._denoiser.solve(z, self._flow).flow
        z[:] = net_outflow(len(z), self._ends, flow)


def _layers(n: int, sizes: Indices, members: Indices) -> Iterator[Indices]:
    """Sort groups into layers, in each of which they are disjoint."""
    starts, left = np.append(0, np.cumsum(sizes)), np.arange(len(sizes))
    while len(left):
        taken = disjoint_groups(n, starts, members, left)
        yield left[taken]
        left = left[~taken]


def _group_parts(terms: Terms) -> Iterator[Part]:
    begins, is_hyperedge = terms.starts, terms.hyperedges().view(np.uint8)
    for groups in _layers(terms.n, terms.sizes, terms.members):
        sizes = terms.sizes[groups]
        starts = np.append(0, np.cumsum(sizes))
        entries = np.arange(starts[-1]) + np.repeat(begins[groups] - starts[:-1], sizes)
        layer = {"increments": terms.increments[entries], "is_hyperedge": is_hyperedge[groups]}
        yield Part(terms.members[entries], partial(group_projection, starts=starts, **layer))


def _box_parts(oracle: Oracle) -> Iterator[Part]:
    terms = oracle.terms
    if not terms.boxes:
        return
    sizes = np.array([len(box.elements) for box in terms.boxes])
    for layer in _layers(terms.n, sizes, np.concatenate([box.elements for box in terms.boxes])):
        projections = [BoxProjection(oracle.audits[k]) for k in layer]
        elements = np.concatenate([terms.boxes[k].elements for k in layer])
        yield Part(elements, partial(_project_each, projections, np.cumsum(sizes[layer])[:-1]))


def _project_each(projections: list["BoxProjection"], cuts: Indices, z: Floats) -> None:
    for project, piece in zip(projections, np.split(z, cuts), strict=True):
        project(piece)


class BoxProjection:
    """By Wolfe's algorithm, which starts from the last corral."""

    def __init__(self, audited: Audited) -> None:
        alone = audited.box._replace(elements=np.arange(audited.n))
        self._oracle = Oracle(Terms(np.zeros(audited.n), boxes=(alone,)), [audited])
        self._block = Block(self._oracle, alone.elements)

    def __call__(self, z: Floats) -> None:
        oracle = self._oracle
        if self._block.size == self._block.most:
            self._block = Block(oracle, self._block.elements)
        block, order = self._block, np.empty(len(z), dtype=np.intp)
        block.aim(oracle.centre - z)
        while not block.finished and block.age < 1000 + 200 * block.n:
            block.arrange(order, 0)
            block.cycle(oracle.vertex(order), z)
        z += oracle.centre
