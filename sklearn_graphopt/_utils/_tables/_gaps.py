"""Fill the gaps of Gaussian rows with their expected values.

With precision P, the gaps m of a centred row have, given its values o, the covariance
C = inv(P[m, m]) and the mean -C P[m, o] x[o]. The values alone have the precision
K = P[o, o] - P[o, m] C P[m, o], whose log-determinant is that of P less that of P[m, m]. If z is
the filled row, z' P z equals x[o]' K x[o].
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, issparse
from scipy.sparse.csgraph import connected_components

from sklearn_graphopt._utils._tables._gaps_kernel import condition_on_values
from sklearn_graphopt._utils._tables._sparse_gaps import SparseGaps, batches_of_rows
from sklearn_graphopt._utils._typing import Floats, Indices, Mask

# A sparse precision is made dense a component at a time, unless one is larger than this.
_LARGEST_DENSE = 1000


class SingularModelError(ValueError):
    """The precision is not positive definite on the gaps of some row."""


class Completion(NamedTuple):
    """Centred rows with their gaps filled.

    Attributes
    ----------
    filled : ndarray of shape (n_rows, n_columns)
        The values, and at each gap its conditional mean.
    log_dets : ndarray of shape (n_rows,)
        The log-determinant of the precision among each row's gaps, or 0 if it has none.
    covariance : ndarray of shape (n_columns, n_columns) or None
        If `weights` were given, the weighted sum of the conditional covariances of the gaps.
    diagonals : ndarray of shape (n_rows, n_columns) or None
        If asked for, the precision of each value given the other values of its row.
    """

    filled: Floats
    log_dets: Floats
    covariance: Floats | None = None
    diagonals: Floats | None = None


class Gaps:
    """Where the gaps of a table are, ready to be filled under one model after another."""

    def __init__(self, is_gap: Mask) -> None:
        self.is_gap = np.ascontiguousarray(is_gap)
        self._rows = _rows_by_pattern(self.is_gap)

    def complete(
        self,
        centred: Floats,
        precision: Floats,
        *,
        weights: Floats | None = None,
        with_diagonals: bool = False,
    ) -> Completion:
        """Fill the gaps under a dense precision. What `centred` holds there is not read."""
        P = np.ascontiguousarray(precision)
        filled = np.ascontiguousarray(np.where(self.is_gap, 0.0, centred))
        completion = Completion(
            filled,
            np.zeros(len(filled)),
            None if weights is None else np.zeros_like(P),
            np.tile(P.diagonal(), (len(filled), 1)) if with_diagonals else None,
        )
        failed_row = condition_on_values(
            P,
            -(filled @ P),
            self.is_gap.view(np.uint8),
            self._rows,
            filled,
            completion.log_dets,
            weights,
            completion.covariance,
            completion.diagonals,
        )
        if failed_row >= 0:
            raise SingularModelError(
                f"The gaps of row {failed_row} cannot be filled, as the model is singular on their "
                "columns. Drop collinear columns, or increase the penalty."
            )
        return completion


def _rows_by_pattern(is_gap: Mask) -> Indices:
    """The rows that have a gap, with those of equal patterns side by side."""
    rows = np.flatnonzero(is_gap.any(axis=1))
    packed = np.packbits(is_gap[rows], axis=1)
    return rows[packed.view(f"V{packed.shape[1]}").ravel().argsort(kind="stable")]


def complete_rows(centred: Floats, precision: Any, *, with_diagonals: bool = False) -> Completion:
    """Fill the NaN of centred rows, under a dense or a sparse precision."""
    is_gap = np.isnan(centred)
    if not issparse(precision):
        return Gaps(is_gap).complete(centred, precision, with_diagonals=with_diagonals)

    _, labels = connected_components(precision, directed=False)
    if np.bincount(labels).max() > _LARGEST_DENSE:
        return _complete_sparsely(centred, is_gap, precision, with_diagonals)

    # Begin as if no variable had an edge.
    diagonal = precision.diagonal()
    is_alone = np.bincount(labels)[labels] == 1
    filled = np.where(is_gap, 0.0, centred)
    log_dets = is_gap[:, is_alone] @ np.log(diagonal[is_alone])
    diagonals = np.tile(diagonal, (len(filled), 1)) if with_diagonals else None
    for label in np.unique(labels[is_gap.any(axis=0) & ~is_alone]):
        members = np.flatnonzero(labels == label)
        block = precision[members][:, members].toarray()
        part = complete_rows(centred[:, members], block, with_diagonals=with_diagonals)
        filled[:, members] = part.filled
        log_dets += part.log_dets
        if diagonals is not None:
            diagonals[:, members] = part.diagonals
    return Completion(filled, log_dets, diagonals=diagonals)


def _complete_sparsely(
    centred: Floats, is_gap: Mask, precision: csr_array, with_diagonals: bool
) -> Completion:
    """`complete_rows` by the blocks of linked gaps. An empty row gets no log-determinant."""
    filled = np.where(is_gap, 0.0, centred)
    log_dets = np.zeros(len(filled))
    diagonals = np.tile(precision.diagonal(), (len(filled), 1)) if with_diagonals else None
    for rows in batches_of_rows(is_gap):
        gaps = SparseGaps(precision, is_gap[rows])
        inverse = gaps.assembled([np.linalg.inv(blocks) for blocks in gaps.blocks])
        filled[rows] = gaps.filled(centred[rows], inverse)
        for group, blocks in zip(gaps.groups, gaps.blocks, strict=True):
            np.add.at(log_dets, rows[gaps.rows[group[:, 0]]], np.linalg.slogdet(blocks)[1])
        if diagonals is not None:
            diagonals[rows] = gaps.diagonals(inverse)
    return Completion(filled, log_dets, diagonals=diagonals)
