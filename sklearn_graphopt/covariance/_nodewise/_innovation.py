"""Innovated scalable efficient estimation of a precision matrix.

Fan and Lv, "Innovated scalable efficient estimation in ultra-large Gaussian graphical models". The
innovated data X P have the covariance P. Their columns are estimated two at a time, by regressing
that pair on all other variables, and their covariance is then thresholded.

Here the variables are the rows of Z, with unit norm.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._progress import report, within
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.covariance._moments._tiles import Pairs, pairs_where, upper_tiles
from sklearn_graphopt.covariance._nodewise._regressions import LEAST_SIGMA, NodewiseLasso

_N_SPLITS = 5
_PAIRS_AT_ONCE = 4096


class BlockRegressions:
    """Regresses the members of small blocks on all the variables outside them.

    Each variable is regressed once on all the others. That is also its answer within a block,
    unless it chose another member, so few regressions need solving again.
    """

    def __init__(self, Z: Floats, lasso: NodewiseLasso, workers: Workers) -> None:
        self._Z, self._lasso, self._workers = Z, lasso, workers
        nodes = np.arange(len(Z))
        self._coefficients, gaps, self.n_iter = lasso.fit(workers, nodes, nodes[:, None])
        self.gap = float(gaps.max())

    def solve(self, blocks: Indices) -> tuple[Floats, Floats]:
        """For blocks of one size, the residuals and the blocks of the precision."""
        targets, barred = blocks.ravel(), np.repeat(blocks, blocks.shape[1], axis=0)
        chosen = self._coefficients[np.repeat(targets, blocks.shape[1]), barred.ravel()]
        stale = np.flatnonzero(chosen.reshape(barred.shape).any(axis=1))
        with within("within blocks"):
            fresh = self._lasso.fit(self._workers, targets[stale], barred[stale])
        self.gap = max(self.gap, float(fresh.gaps.max(initial=0)))
        self.n_iter = max(self.n_iter, fresh.n_iter)
        explained = self._coefficients[targets] @ self._Z
        explained[stale] = fresh.coefficients @ self._Z
        residuals = np.subtract(self._Z[targets], explained, out=explained)
        residuals = residuals.reshape(*blocks.shape, -1)
        gram = residuals @ residuals.transpose(0, 2, 1)
        # Collinear variables have no finite precision. The floor on the noise gives a large one.
        values, vectors = np.linalg.eigh(gram)
        scaled = vectors / np.maximum(values, LEAST_SIGMA**2)[:, None, :]
        return residuals, scaled @ vectors.transpose(0, 2, 1)

    def innovate(self, order: Indices) -> Floats:
        """The innovated variables, from consecutive pairs and perhaps a last triple."""
        n_paired = len(order) if len(order) % 2 == 0 else max(len(order) - 3, 0)
        innovated = np.empty_like(self._Z)
        for blocks in (order[:n_paired].reshape(-1, 2), order[None, n_paired:]):
            if blocks.size:
                residuals, precision = self.solve(blocks)
                innovated[blocks] = precision @ residuals
        return innovated

    def partial_correlations(self, pairs: Pairs) -> Floats:
        """Estimate each pair as a block of its own."""
        blocks, values = np.column_stack(pairs[:2]), [np.empty(0)]
        size = max(1, min(_PAIRS_AT_ONCE, 2**23 // self._Z.shape[1]))
        for first in range(0, len(blocks), size):
            P = self.solve(blocks[first : first + size])[1]
            values.append(-P[:, 0, 1] / np.sqrt(P[:, 0, 0] * P[:, 1, 1]))
        return np.concatenate(values)


@dataclass(frozen=True)
class Screened:
    """The diagonal of the precision, its chosen entries, and the threshold of each order."""

    diagonal: Floats
    entries: Pairs
    thresholds: Floats


def screen(
    regressions: BlockRegressions,
    shape: tuple[int, int],
    levels: Floats,
    n_orders: int,
    random: np.random.RandomState,
) -> Screened:
    """Threshold for several orders of the variables; average each entry where it was chosen."""
    p, n = shape
    diagonal, found, thresholds = np.zeros(p), [], []
    for _ in range(n_orders):
        innovated = regressions.innovate(random.permutation(p))
        held_out = [random.permutation(n)[: max(n // 10, 1)] for _ in range(_N_SPLITS)]
        squares = np.maximum(np.einsum("ij,ij->i", innovated, innovated), 1.0)
        diagonal += squares / n_orders
        innovated /= np.sqrt(squares)[:, None]
        candidates, gains = _scan(innovated, levels, held_out if len(levels) > 1 else [])
        thresholds.append(levels[len(levels) - 1 - gains[::-1].argmax()])
        found.append(candidates.take(np.abs(candidates.values) > thresholds[-1]))
        report("order", n_orders, edges=len(found[-1].values))
    i, k, values = Pairs.join(found)
    positions, which = np.unique(i * p + k, return_inverse=True)
    i, k = np.divmod(positions, p)
    mean = np.bincount(which, values) / np.bincount(which)
    entries = Pairs(i, k, mean * np.sqrt(diagonal[i] * diagonal[k]))
    return Screened(diagonal, entries, np.array(thresholds))


def _scan(T: Floats, levels: Floats, held_out: list[Indices]) -> tuple[Pairs, Floats]:
    """The correlations of T's rows above the lowest level, and what each level gains.

    The gain is the fall in squared Frobenius distance from the correlations of the held-out
    samples, when those of the other samples that exceed the level are kept.
    """
    n = T.shape[1]
    parts = [T[:, samples] for samples in held_out]
    narrow_parts = [part.astype(np.float32) for part in parts]
    found, gains = [], np.zeros(len(levels) + 1)
    for rows, columns in upper_tiles(len(T), 512):
        tile = T[rows] @ T[columns].T
        found.append(pairs_where(np.abs(tile) > levels[0], tile, rows, columns))
        for train, test in _splits(tile, narrow_parts, n, levels[0], rows, columns):
            above = levels.searchsorted(np.abs(train))
            gains += np.bincount(above, train * (2 * test - train), len(gains))
    return Pairs.join(found), np.cumsum(gains[::-1])[::-1][1:]


def _splits(
    tile: Floats, parts: list[NDArray], n: int, lowest: float, rows: slice, columns: slice
) -> Iterator[tuple[Floats, Floats]]:
    """For each split, the training correlations above `lowest`, and the held-out ones there."""
    narrow = tile.astype(np.float32)
    for part in parts:
        share = part.shape[1] / n
        rest = narrow - part[rows] @ part[columns].T
        i, k, train = pairs_where(np.abs(rest) > lowest * (1 - share), rest, rows, columns)
        yield train / (1 - share), (tile[i - rows.start, k - columns.start] - train) / share
