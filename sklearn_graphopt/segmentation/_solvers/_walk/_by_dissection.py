"""Many classes by one elimination, in which each part of the graph sees only a few of them.

On the way up the tree, a part has a column for each class whose seeds send a current into it. On
the way down it adds those that could be the likeliest somewhere within it. The others have no seed
there, so by the maximum principle a class that is less likely than some mean of classes on the
part's boundary is so inside as well. Leaving those out changes no label.

The factors of the tiles are most of the whole, so they are worked out once each way and not kept.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.graph._problem import LaplacianResult
from sklearn_graphopt.graph._solvers._linear._direct._factor import (
    ABSOLUTE_ERROR,
    EliminationInParts,
    Part,
)
from sklearn_graphopt.segmentation._problem import LabelResult, Problem
from sklearn_graphopt.segmentation._solvers._walk._kept import edges_to_seeds, sum_error

# Larger tiles keep less of the factor, and each sees more classes.
TILE_SIZE = 4096


class _Columns(NamedTuple):
    """Values (n_rows, n_codes) for some of the classes, whose codes are sorted."""

    codes: Indices
    values: Floats


def error_of_dissection(problem: Problem, elimination: EliminationInParts) -> float:
    return (1 + 2 * elimination.relative_error) * (
        elimination.relative_error + sum_error(problem) + ABSOLUTE_ERROR
    )


def solve_by_dissection(
    problem: Problem, elimination: EliminationInParts, *, wanted: Indices | None
) -> LabelResult:
    """Find the likeliest classes, or else the probabilities of the `wanted` nodes, which differ."""
    sweeps = _Sweeps(problem, elimination)
    sweeps.go_up()
    codes, probabilities = np.empty(0, dtype=np.intp), np.empty((0, problem.n_classes))
    if wanted is None:
        codes = np.zeros(len(problem.seeds), dtype=np.intp)
        for part, solved in sweeps.go_down(None):
            codes[elimination.order[part.positions]] = solved.codes[solved.values.argmax(axis=1)]
        codes = np.where(problem.seeds >= 0, problem.seeds, codes)
    else:
        probabilities = np.zeros((len(wanted), problem.n_classes))
        by_position = np.argsort(elimination.position[wanted])
        positions = elimination.position[wanted[by_position]].astype(np.intp)
        for part, solved in sweeps.go_down(positions):
            here = _within(part, positions)
            found = solved.values[positions[here] - part.positions.start]
            probabilities[np.ix_(by_position[here], solved.codes)] = np.minimum(found, 1)
        seeded = np.flatnonzero(problem.seeds[wanted] >= 0)
        probabilities[seeded, problem.seeds[wanted[seeded]]] = 1
    gap = error_of_dissection(problem, elimination)
    linear = LaplacianResult(X=np.empty((0, 0)), gap=gap, n_iter=0)
    return LabelResult(codes=codes, probabilities=probabilities, linear=linear, gap=gap, n_iter=0)


class _Sweeps:
    """The two passes over the parts. A part's rows are its pivots, and then its boundary."""

    def __init__(self, problem: Problem, elimination: EliminationInParts) -> None:
        self._elimination = elimination
        self._is_held = ~problem.is_free
        nodes, codes, weights, self._ground = edges_to_seeds(problem, elimination)
        # The edges from seeds, in the order of their free ends.
        order = np.argsort(elimination.position[nodes], kind="stable")
        self._edge_positions = elimination.position[nodes[order]].astype(np.intp)
        self._edge_codes, self._edge_weights = codes[order], weights[order]
        self._rows = np.zeros(len(problem.seeds), dtype=np.intc)
        # For each front above the tiles: its factor, and its pivots after forward substitution.
        self._kept: dict[int, tuple[Floats, _Columns]] = {}
        # For each part, the classes with a seed beside it or beside a part below it.
        self._seeded: list[Indices] = []

    def go_up(self) -> None:
        parts = self._elimination.parts
        waiting: dict[int, tuple[Floats, _Columns]] = {}
        for index, part in enumerate(parts):
            factor, update, (codes, values) = self._forward(
                part, [waiting.pop(child) for child in part.children]
            )
            at_pivots, on_boundary = np.split(values, [len(values) - len(part.boundary)])
            waiting[index] = update, _without_zeros(codes, on_boundary)
            if part.children:
                self._kept[index] = factor, _without_zeros(codes, at_pivots)
            below = [self._seeded[child] for child in part.children]
            self._seeded.append(np.unique(np.concatenate([codes, *below])))

    def go_down(self, wanted: Indices | None) -> Iterator[tuple[Part, _Columns]]:
        """Yield parts and the solution at their pivots: for the contenders, or for all classes.

        In the second case `wanted` has sorted positions, and tiles without any are left out.
        """
        parts = self._elimination.parts
        boundaries: dict[int, _Columns] = {}
        nothing = _Columns(np.empty(0, dtype=np.intp), np.empty((0, 0)))
        for index, part in reversed(list(enumerate(parts))):
            given = boundaries.pop(index, nothing)
            if wanted is not None and not part.children and wanted[_within(part, wanted)].size == 0:
                continue
            codes, values = self._backward(index, given)
            if len(codes) > 0:
                yield part, _Columns(codes, values[: len(values) - len(part.boundary)])
            for child in part.children:
                below = _without_zeros(codes, values[self._rows[parts[child].boundary]])
                if wanted is None:
                    below = _contenders(below, self._seeded[child])
                boundaries[child] = below

    def _forward(
        self, part: Part, children: list[tuple[Floats, _Columns]]
    ) -> tuple[Floats, Floats, _Columns]:
        """The part's factor and update matrix, and its rows after forward substitution."""
        elimination = self._elimination
        factor = np.empty(part.factor_size)
        updates = [update for update, _ in children]
        update = elimination.factorise(part, updates, self._ground, self._is_held, factor)

        edges = _within(part, self._edge_positions)
        positions, own_codes = self._edge_positions[edges], self._edge_codes[edges]
        codes = np.unique(np.concatenate([own_codes, *(sent.codes for _, sent in children)]))
        values = np.zeros((self._number_rows(part), len(codes)))
        np.add.at(
            values,
            (self._rows[positions], np.searchsorted(codes, own_codes)),
            self._edge_weights[edges],
        )
        for child, (_, sent) in zip(part.children, children, strict=True):
            rows = self._rows[elimination.parts[child].boundary]
            values[np.ix_(rows, np.searchsorted(codes, sent.codes))] += sent.values
        if len(codes) > 0:
            elimination.forward(part, factor, self._rows, values)
        return factor, update, _Columns(codes, values)

    def _backward(self, index: int, on_boundary: _Columns) -> _Columns:
        """The solution at a part's rows, for its own classes and those given on its boundary."""
        part = self._elimination.parts[index]
        if part.children:
            factor, own = self._kept.pop(index)
        else:
            factor, _, own = self._forward(part, [])
        codes = np.union1d(own.codes, on_boundary.codes)
        values = np.zeros((self._number_rows(part), len(codes)))
        n_pivots = len(values) - len(part.boundary)
        values[:n_pivots, np.searchsorted(codes, own.codes)] = own.values[:n_pivots]
        values[n_pivots:, np.searchsorted(codes, on_boundary.codes)] = on_boundary.values
        if len(codes) > 0:
            self._elimination.backward(part, factor, self._rows, values)
        return _Columns(codes, values)

    def _number_rows(self, part: Part) -> int:
        """Give the part's positions their rows, and return how many there are."""
        n_pivots = part.positions.stop - part.positions.start
        self._rows[part.positions] = np.arange(n_pivots)
        self._rows[part.boundary] = n_pivots + np.arange(len(part.boundary))
        return n_pivots + len(part.boundary)


def _within(part: Part, positions: Indices) -> slice:
    """Those of the sorted positions that are the part's pivots."""
    return slice(*np.searchsorted(positions, [part.positions.start, part.positions.stop]))


def _without_zeros(codes: Indices, values: Floats) -> _Columns:
    """A class is zero throughout the components that have none of its seeds."""
    is_used = values.any(axis=0)
    return _Columns(codes[is_used], values[:, is_used])


def _contenders(on_boundary: _Columns, seeded: Indices) -> _Columns:
    """Keep the classes that are `seeded` within a part, or not shown to lose throughout it."""
    codes, values = on_boundary
    if len(codes) == 0:
        return on_boundary
    winners = np.unique(values.argmax(axis=1))
    is_kept = (values > values[:, winners].mean(axis=1, keepdims=True)).any(axis=0)
    is_kept[winners] = True
    is_kept |= np.isin(codes, seeded)
    return _Columns(codes[is_kept], values[:, is_kept])
