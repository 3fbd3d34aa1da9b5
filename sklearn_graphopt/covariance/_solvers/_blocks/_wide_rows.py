"""The results of the blocks of a wide problem as sparse rows, and the matrices that they make."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from sklearn_graphopt._utils._solver import SolverResult
from sklearn_graphopt._utils._typing import Floats, Indices, Ints
from sklearn_graphopt.covariance._problem._full_problem import (
    FullResult,
    longest_handovers,
)
from sklearn_graphopt.covariance._problem._problem import SparseSymmetric
from sklearn_graphopt.covariance._solvers._sparse._problem import (
    DualPoint,
)

# Rows are copied this many at a time, so that their positions take little memory.
_ROWS_AT_ONCE = 1000


class Rows(NamedTuple):
    """Some rows of a sparse matrix: how many entries each has, and their columns and values."""

    counts: Indices
    columns: Ints
    values: Floats

    @classmethod
    def from_block(cls, block: Floats, members: Indices) -> Self:
        nonzero = block != 0
        columns = np.broadcast_to(members.astype(np.intc), block.shape)
        if nonzero.all():  # as in the covariance of one component
            return cls(np.full(len(block), len(block), np.intp), columns.flatten(), block.flatten())
        return cls(nonzero.sum(axis=1, dtype=np.intp), columns[nonzero], block[nonzero])

    @classmethod
    def from_diagonal(cls, diagonal: Floats, members: Indices) -> Self:
        return cls(np.ones(len(members), dtype=np.intp), members.astype(np.intc), diagonal)

    @classmethod
    def from_sparse(
        cls, block: SparseSymmetric | DualPoint, members: Indices, scale: Floats
    ) -> Self:
        """The rows of block[i, k] scale[i] scale[k]. To save memory, the block is overwritten."""
        indptr, indices, values = block
        counts = np.diff(indptr)
        for top in range(0, len(members), _ROWS_AT_ONCE):
            rows = slice(top, top + _ROWS_AT_ONCE)
            entries = slice(indptr[top], indptr[min(rows.stop, len(members))])
            values[entries] *= scale[rows].repeat(counts[rows]) * scale[indices[entries]]
            indices[entries] = members[indices[entries]]
        return cls(counts, indices.astype(np.intc, copy=False), values)

    def cut_off(self, n_kept: int) -> None:
        """Free the memory of the later entries. There must be no view of the arrays."""
        for array in (self.columns, self.values):
            if array.flags.owndata:  # one that came from a cluster may not
                array.resize(n_kept, refcheck=False)


@dataclass(frozen=True, kw_only=True)
class SolvedRows(SolverResult):
    """What is kept of the `FullResult` of some variables."""

    members: Indices
    covariance: Rows
    precision: Rows
    log_det: float
    costs: list[tuple[float, float]]
    n_finishing_iter: int = 0
    is_truncated: bool = False
    eigenvalue_floor: float = 1.0


def isolated_rows(members: Indices, variance: Floats, n_iter: int) -> SolvedRows:
    """The exact solution for the variables that have no edge."""
    log_det = -float(np.log(variance).sum())
    return SolvedRows(
        members=members,
        covariance=Rows.from_diagonal(variance, members),
        precision=Rows.from_diagonal(1 / variance, members),
        log_det=log_det,
        gap=0.0,
        n_iter=n_iter,
        costs=[(len(members) - log_det, 0.0)],
    )


def assemble(parts: list[SolvedRows]) -> FullResult:
    """The matrices of the parts are used up."""
    all_members = [part.members for part in parts]
    covariance = _stack([part.covariance for part in parts], all_members)
    precision = _stack([part.precision for part in parts], all_members)
    costs = np.zeros((max(len(part.costs) for part in parts), 2))
    for part in parts:
        n_own = len(part.costs)
        costs[:n_own] += part.costs
        costs[n_own:] += part.costs[-1]  # a part that has finished stays at its last cost
    return FullResult(
        covariance=covariance,
        precision=precision,
        edges=_edge_positions(precision),
        log_det=sum(part.log_det for part in parts),
        costs=[(objective, gap) for objective, gap in costs.tolist()],
        gap=sum(part.gap for part in parts),
        n_iter=max(part.n_iter for part in parts),
        handovers=longest_handovers(parts),
        n_finishing_iter=max(part.n_finishing_iter for part in parts),
        is_truncated=any(part.is_truncated for part in parts),
        eigenvalue_floor=min(part.eigenvalue_floor for part in parts),
    )


def _stack(pieces: list[Rows], all_members: list[Indices]) -> csr_array:
    """The matrix that has each piece in the rows of its members. Large pieces are used up."""
    p = sum(map(len, all_members))
    for piece, members in zip(pieces, all_members, strict=True):
        if len(members) == p:  # it is the matrix, without a copy
            return _matrix(piece.values, piece.columns, np.append(0, piece.counts.cumsum()))
    counts = np.zeros(p, dtype=np.intp)
    for piece, members in zip(pieces, all_members, strict=True):
        counts[members] = piece.counts
    indptr = np.append(0, counts.cumsum())
    columns, values = np.empty(indptr[-1], dtype=np.intc), np.empty(indptr[-1])
    for piece, members in zip(pieces, all_members, strict=True):
        ends = piece.counts.cumsum()
        shifts = indptr[members + 1] - ends
        for top in reversed(range(0, len(members), _ROWS_AT_ONCE)):
            rows = slice(top, top + _ROWS_AT_ONCE)
            own = np.arange(ends[top] - piece.counts[top], ends[rows][-1], dtype=np.intp)
            positions = own + shifts[rows].repeat(piece.counts[rows])
            columns[positions], values[positions] = piece.columns[own], piece.values[own]
            if top:
                piece.cut_off(int(own[0]))
    return _matrix(values, columns, indptr)


def _matrix(values: Floats, columns: Ints, indptr: Indices) -> csr_array:
    p, index_type = len(indptr) - 1, np.intc if len(values) < 2**31 else np.intp
    return csr_array((values, columns, indptr.astype(index_type)), shape=(p, p))


def _edge_positions(precision: csr_array) -> Indices:
    p = precision.shape[0]
    rows = np.repeat(np.arange(p, dtype=np.intp), np.diff(precision.indptr))
    return (rows * p + precision.indices)[rows != precision.indices]
