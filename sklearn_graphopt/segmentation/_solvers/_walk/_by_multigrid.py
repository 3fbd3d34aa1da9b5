"""The walker's probabilities on a large grid, by multigrid and with no list of edges.

The systems are those of `_harmonic`. Every pixel is a node, and one that is not free has the ground
1 and no edges.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._solver import Handover, hand_over
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.graph._problem import ErrorBound, LaplacianResult
from sklearn_graphopt.graph._solvers._linear._multigrid._layout import Layout
from sklearn_graphopt.graph._solvers._linear._multigrid._solve import Multigrid
from sklearn_graphopt.graph._solvers._linear._multigrid._system import LEAST_WEIGHT, BandedSystem
from sklearn_graphopt.segmentation._problem import GridProblem, Result, require_memory_for_classes
from sklearn_graphopt.segmentation._solvers._walk._harmonic import (
    solve_by_laplacian_systems,
    solve_with_error_bound,
)
from sklearn_graphopt.segmentation._solvers._walk._probabilities import (
    complete_probabilities,
    error_of_columns,
)

# Multigrid solves for one class at a time, and elimination for all at once in time n^1.5. With four
# neighbours, multigrid is ahead from this many free pixels, times this power of the solved classes.
_MIN_PIXELS = 200_000
_POWER_OF_CLASSES = 1.5
# On a thick volume the rival is conjugate gradients on blocks of classes. They win with fewer
# voxels than this, or with more classes.
_MIN_VOXELS = 50_000
_MAX_CLASSES = 7
# Elimination takes linear time on a strip, and wins if that has fewer pixels across than this.
_MIN_CROSS_SECTION = 8
# Pixels that are not free cost time here too, so at least this share of the box must be.
_MIN_FREE_SHARE = 0.2
# The vectors and levels, and the weights in their several forms.
_BYTES_PER_PIXEL = 130.0
_BYTES_PER_STEP = 25.0
# The classes share this much of tol. The rest is for rounding.
_SHARE_OF_TOL = 0.99


def prefers_multigrid(problem: GridProblem, method: str) -> bool:
    """Whether multigrid is allowed, is likely the quickest, and can hold these weights."""
    grid, n_classes = problem.grid, int(problem.seeds.max()) + 1
    if method == "direct" or not 2 <= n_classes <= _MAX_CLASSES:
        return False
    n_free = np.count_nonzero(problem.reachable & (problem.seeds < 0))
    n_pixels = grid.values.shape[1]
    if n_free < _MIN_FREE_SHARE * n_pixels or n_pixels < _MIN_CROSS_SECTION * max(grid.shape):
        return False
    thickness = math.prod(sorted(grid.shape)[:-2])
    # With eight neighbours no node is eliminated at the start, so a step costs twice as much.
    cost = (n_classes - 1) * max(len(grid.steps) / 2, 1)
    # For each voxel, a slab takes as long to eliminate as a picture thickness^3 times as large.
    if n_free < max(_MIN_PIXELS * cost**_POWER_OF_CLASSES / thickness**3, _MIN_VOXELS):
        return False
    return not ((grid.values < LEAST_WEIGHT) & (grid.values > 0)).any()


def solve_by_multigrid(
    problem: GridProblem,
    *,
    tol: float,
    method: str,
    handover: bool,
    is_proven: bool,
    n_threads: int,
) -> Result:
    """Find the probabilities to a proven or an estimated error, or else hand over to `method`."""
    first = _solve(problem, tol, is_proven, n_threads)
    if first.linear.error <= tol or not handover:
        return first

    def solve_on_edge_list(max_iter: int) -> Result:
        listed = problem.with_edge_list()
        if is_proven:
            return solve_with_error_bound(
                listed, tol=tol, method=method, handover=True, normalisation=None
            )
        return solve_by_laplacian_systems(listed, tol=tol, method=method, handover=True)

    result = hand_over(first, "conjugate gradients", solve_on_edge_list, 1)
    if result.handovers and result.n_iter == first.n_iter:
        # No step was taken, so the method chose elimination. That counts as one iteration.
        handovers = (Handover("elimination", 1),)
        return replace(result, n_iter=first.n_iter + 1, handovers=handovers)
    return result


def _solve(problem: GridProblem, tol: float, is_proven: bool, n_threads: int) -> Result:
    systems = _Systems(problem, n_threads)
    multigrid = Multigrid(systems.system)
    prover = multigrid.prover() if is_proven else None
    n_columns = len(systems.solved_classes)
    X, errors, n_iter = np.empty((len(problem.seeds), n_columns)), np.empty(n_columns), 0
    for k, code in enumerate(systems.solved_classes.tolist()):
        column = (prover or multigrid.solve)(
            systems.right_side(code), _SHARE_OF_TOL * tol / n_columns
        )
        X[:, k], errors[k] = systems.on_rows(column.x), column.error
        n_iter = max(n_iter, column.n_iter)
        del column
    bound = ErrorBound.unknown(n_columns) if prover is None else ErrorBound(0.0, errors)
    del multigrid, prover

    gap = systems.largest_error(X, bound) if is_proven else np.inf
    error = gap if is_proven else float(errors.sum())
    probabilities = complete_probabilities(X, systems.implied_class)
    probabilities[np.flatnonzero(~problem.reachable | (problem.seeds >= 0))] = 0
    seeded = np.flatnonzero(problem.seeds >= 0)
    probabilities[seeded, problem.seeds[seeded]] = 1
    linear = LaplacianResult(X=X, bound=bound, gap=gap, error=error, n_iter=n_iter)
    return Result(probabilities=probabilities, linear=linear, gap=max(gap, EPS), n_iter=n_iter)


class _Systems:
    """The matrix, and the right-hand side of each class, on the nodes of a `Layout`."""

    def __init__(self, problem: GridProblem, n_threads: int) -> None:
        grid, prior = problem.grid, problem.prior
        n_pixels, self._n_classes = grid.values.shape[1], int(problem.seeds.max()) + 1
        require_memory_for_classes(len(problem.seeds), self._n_classes)
        require_memory(
            n_pixels * (_BYTES_PER_PIXEL + _BYTES_PER_STEP * len(grid.steps)),
            f"A grid graph of {n_pixels:,} pixels",
            "Crop or downsample the image.",
        )
        self._problem, self._layout = problem, Layout(grid.shape)
        offsets, bands = self._layout.bands(grid.steps, grid.values)
        self._held = np.flatnonzero(~self._on_nodes(problem.reachable & (problem.seeds < 0)))
        codes = self._on_nodes((problem.seeds + 1).astype(np.uint8))
        self._nodes, self._codes, self._weights = _cut_off(self._held, codes, offsets, bands)

        ground = np.zeros(len(codes)) if prior is None else self._on_nodes(prior.weights)
        np.add.at(ground, self._nodes, self._weights)
        ground[self._held] = 1
        self.system = BandedSystem(offsets, bands, ground, n_threads)

        # As in `_harmonic`, the class of greatest total weight is implied by the others.
        totals = np.bincount(self._codes, self._weights, minlength=self._n_classes).astype(float)
        if prior is not None:
            totals += prior.weights @ prior.shares
        self.implied_class = int(totals.argmax())
        self.solved_classes = np.delete(np.arange(self._n_classes), self.implied_class)
        self._is_met = totals[self.solved_classes] > 0

    def right_side(self, code: int) -> Floats:
        prior = self._problem.prior
        if prior is None:
            b = np.zeros(self._layout.n_nodes)
        else:
            b = self._on_nodes(prior.weights * prior.shares[:, code])
            b[self._held] = 0
        is_own = self._codes == code
        np.add.at(b, self._nodes[is_own], self._weights[is_own])
        return b

    def on_rows(self, on_nodes: Floats) -> Floats:
        return self._layout.view(on_nodes).ravel()[self._problem.grid.rows]

    def largest_error(self, X: Floats, bound: ErrorBound) -> float:
        """The most by which a probability can be wrong."""
        # The shares of a prior add up to 1 only to as many roundings as there are classes.
        n_terms = 2 * len(self._problem.grid.steps) + 2 * self._n_classes
        largest, _ = error_of_columns(X, bound, n_terms, self._is_met, self.implied_class)
        return largest if largest < 1 else 1.0

    def _on_nodes(self, on_rows: NDArray[Any]) -> NDArray[Any]:
        """An entry for each node, which is zero unless it is a row."""
        grid, on_pixels = self._problem.grid, on_rows
        if not isinstance(grid.rows, slice):
            on_pixels = np.zeros(grid.values.shape[1], dtype=on_rows.dtype)
            on_pixels[grid.rows] = on_rows
        return self._layout.place(on_pixels)


def _cut_off(
    held: Indices, codes: NDArray[np.uint8], offsets: Indices, bands: Floats
) -> tuple[Indices, Indices, Floats]:
    """Remove the edges of the held nodes. `codes` has 1 + the class of each seed, and otherwise 0.

    Return the free end, the class and the weight of each edge between a seed and a free node.
    """
    seeded, found = np.flatnonzero(codes), []
    for offset, band in zip(offsets, bands, strict=True):
        later = seeded[seeded >= offset]
        for seeds, lows, move in ((seeded, seeded, offset), (later, later - offset, -offset)):
            is_edge = band[lows] > 0
            seeds, weights = seeds[is_edge], band[lows[is_edge]]
            is_mixed = codes[seeds + move] == 0
            found.append((seeds[is_mixed] + move, codes[seeds[is_mixed]] - 1, weights[is_mixed]))
        # The other held nodes have no path to a seed, so their edges are all among themselves.
        band[held] = band[later - offset] = 0
    nodes, classes, weights = map(np.concatenate, zip(*found, strict=True))
    return nodes, classes.astype(np.intp), weights
