"""Grounded Laplacian systems by conjugate gradients, preconditioned by an approximate factor."""

import numpy as np

from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt.graph._edges_kernel import symmetric_rows
from sklearn_graphopt.graph._neighbours import safe_unit
from sklearn_graphopt.graph._solvers._linear._sampling_kernel import (
    ApproximateFactor,
    laplacian_product,
)
from sklearn_graphopt.graph._solvers._linear._vectors_kernel import column_summaries, combine

_WIDTHS = (1, 4, 8, 12)  # the numbers of columns that the kernels take
_STEPS_PER_START = 150
_MOST_STARTS = 8
_SAFETY = 5  # by this much the preconditioned residual may understate the error


class PreconditionedLaplacian:
    """L + diag(ground), in which every component must touch the ground."""

    def __init__(self, ends: Ints, weights: Floats, ground: Floats) -> None:
        self._factor = ApproximateFactor(ends, weights, ground)
        self._order = self._factor.order
        self._place = np.empty_like(self._order)
        self._place[self._order] = np.arange(len(ground), dtype=np.intc)
        rows = symmetric_rows(len(ground), self._place[ends], weights)
        self._matrix = (*rows, ground[self._order])

    def precondition(self, B: Floats) -> Floats:
        """Multiply the columns by an approximation of the inverse."""
        blocks = self._blocks(B)
        for block in blocks:
            self._factor.solve(block)
        return self._joined(blocks, B.shape[1])

    def solve(self, B: Floats, tol: float) -> tuple[Floats, float, int]:
        """Return X, an estimate of its largest error relative to its column, and the steps."""
        unit = np.array([safe_unit(column) for column in B.T])
        solved = (self._solve(block, tol) for block in self._blocks(B / unit))
        blocks, errors, steps = zip(*solved, strict=True)
        return unit * self._joined(list(blocks), B.shape[1]), max(errors), max(steps)

    def _blocks(self, B: Floats) -> list[Floats]:
        blocks = []
        for first in range(0, B.shape[1], _WIDTHS[-1]):
            columns = B[self._order, first : first + _WIDTHS[-1]]
            width = next(width for width in _WIDTHS if width >= columns.shape[1])
            blocks.append(np.zeros((len(B), width)))
            blocks[-1][:, : columns.shape[1]] = columns
        return blocks

    def _joined(self, blocks: list[Floats], n_columns: int) -> Floats:
        return np.hstack(blocks)[self._place, :n_columns]

    def _solve(self, B: Floats, tol: float) -> tuple[Floats, float, int]:
        # With weights down to 1e-10 a small residual proves nothing. The preconditioned residual
        # is close to the error itself, so that is what stops the steps. It is then recomputed from
        # X, and if the recurrence had drifted they start again.
        X, residual, n_steps = np.zeros_like(B), B.copy(), 0
        Z, direction, image = np.empty_like(B), np.empty_like(B), np.empty_like(B)
        one = np.ones(1)
        for _ in range(_MOST_STARTS):
            direction[:] = 0
            previous = np.ones(B.shape[1])
            for step in range(_STEPS_PER_START):
                Z[:] = residual
                self._factor.solve(Z)
                energy, largest_z, largest_x = column_summaries(residual, Z, X)
                error = _SAFETY * float(_ratio(largest_z, np.maximum(largest_x, largest_z)).max())
                if error <= tol:
                    if step == 0:
                        return X, error, n_steps
                    break
                combine(direction, _ratio(energy, previous), Z, one)
                laplacian_product(*self._matrix, direction, image)
                length = _ratio(energy, np.einsum("ij,ij->j", direction, image))
                combine(X, one, direction, length)
                combine(residual, one, image, -length)
                previous, n_steps = energy, n_steps + 1
                report("iteration", error=error)
            laplacian_product(*self._matrix, X, image)
            np.subtract(B, image, out=residual)
        return X, max(error, 2 * tol), n_steps


def _ratio(top: Floats, bottom: Floats) -> Floats:
    """Zero for a column that is finished."""
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)
