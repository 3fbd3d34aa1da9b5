"""The graphical lasso from samples to sparse matrices, without a p by p array.

`_wide_screening` finds the components from the samples. The covariance of one block at a time is
then formed and solved for, and only the nonzero entries of its result are kept.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from sklearn_graphopt._utils._solver import SolverResult
from sklearn_graphopt._utils._typing import Floats, Indices, Ints, Names
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.covariance._moments._tiles import unit_rows
from sklearn_graphopt.covariance._problem._errors import check_variances
from sklearn_graphopt.covariance._problem._full_problem import (
    FullProblem,
    FullResult,
    FullStart,
    longest_handovers,
)
from sklearn_graphopt.covariance._problem._problem import Solver
from sklearn_graphopt.covariance._solvers._blocks._dense import blocks_of, solve_by_blocks
from sklearn_graphopt.covariance._solvers._blocks._wide_screening import component_roots

# A batch of blocks has about this many variables, so that it outweighs the cost of sending it.
_BATCH_SIZE = 1000


@dataclass(frozen=True)
class WideProblem:
    """A `FullProblem` with samples X in place of S, their second moment about `location`."""

    X: Floats
    location: Floats
    alpha: float
    penalize_diagonal: bool
    names: Names

    def restricted_to(self, members: Indices) -> FullProblem:
        centred = self.X[:, members] - self.location[members]
        S = centred.T @ centred / len(centred)
        return FullProblem(S, self.alpha, self.penalize_diagonal, self.names, columns=members)


class _Rows(NamedTuple):
    """Some rows of a sparse matrix: how many entries each has, and their columns and values."""

    counts: Indices
    columns: Ints
    values: Floats

    @classmethod
    def from_block(cls, block: Floats, members: Indices) -> Self:
        nonzero = block != 0
        columns = np.broadcast_to(members.astype(np.intc), block.shape)
        return cls(nonzero.sum(axis=1, dtype=np.intp), columns[nonzero], block[nonzero])

    @classmethod
    def from_diagonal(cls, diagonal: Floats, members: Indices) -> Self:
        return cls(np.ones(len(members), dtype=np.intp), members.astype(np.intc), diagonal)


@dataclass(frozen=True, kw_only=True)
class _SolvedRows(SolverResult):
    """What is kept of the `FullResult` of some variables."""

    members: Indices
    covariance: _Rows
    precision: _Rows
    log_det: float
    costs: list[tuple[float, float]]
    n_finishing_iter: int = 0


def solve_wide(
    problem: WideProblem,
    solver: Solver,
    *,
    tol: float,
    handover: bool,
    start: FullStart | None = None,
    n_jobs: int | None = 1,
) -> FullResult:
    """As `solve_by_blocks`, but the matrices of `start` and of the result are `csr_array`."""
    Z, variance = unit_rows(problem.X, problem.location, np.float32)
    fitted_variance = variance + problem.alpha if problem.penalize_diagonal else variance
    check_variances(fitted_variance, problem.names)
    roots = component_roots(Z, np.sqrt(variance), problem.alpha, reserved=problem.X.nbytes)
    del Z

    # The largest blocks come first, so that the workers finish at about the same time.
    blocks = sorted(map(np.sort, blocks_of(roots)), key=len, reverse=True)
    n_linked = sum(map(len, blocks))
    tasks = [(batch, solver, tol, handover, n_linked) for batch in _batches(blocks)]
    solved = Workers((problem, start), n_jobs).map(_solve_batch, tasks, "batch")

    isolated = np.flatnonzero(np.bincount(roots)[roots] == 1)
    n_iter = 1 if problem.alpha > 0 and not blocks else 0  # as `solve_by_blocks` counts them
    parts = [_isolated_rows(isolated, fitted_variance[isolated], n_iter)]
    for batch in reversed(solved):
        parts += batch
    return _assemble(parts)


def _batches(blocks: list[Indices]) -> list[list[Indices]]:
    """Lay the blocks end to end, and gather those that begin in each stretch of `_BATCH_SIZE`."""
    batches: dict[int, list[Indices]] = {}
    begin = 0
    for members in blocks:
        batches.setdefault(begin // _BATCH_SIZE, []).append(members)
        begin += len(members)
    return list(batches.values())


def _solve_batch(
    shared: tuple[WideProblem, FullStart | None],
    blocks: list[Indices],
    solver: Solver,
    tol: float,
    handover: bool,
    n_linked: int,
) -> list[_SolvedRows]:
    """Solve each block to its share of `tol`, which is for `n_linked` variables in all."""
    problem, start = shared
    parts = []
    for members in blocks:
        result = solve_by_blocks(
            problem.restricted_to(members),
            solver,
            tol=tol * len(members) / n_linked,
            handover=handover,
            start=None if start is None else _dense_start(start, members),
        )
        part = _SolvedRows(
            members=members,
            covariance=_Rows.from_block(result.covariance, members),
            precision=_Rows.from_block(result.precision, members),
            log_det=result.log_det,
            gap=result.gap,
            n_iter=result.n_iter,
            handovers=result.handovers,
            costs=result.costs,
            n_finishing_iter=result.n_finishing_iter,
        )
        parts.append(part)
    return parts


def _dense_start(start: FullStart, members: Indices) -> FullStart:
    covariance, precision = start
    return covariance[members][:, members].toarray(), precision[members][:, members].toarray()


def _isolated_rows(members: Indices, variance: Floats, n_iter: int) -> _SolvedRows:
    """The exact solution for the variables that have no edge."""
    log_det = -float(np.log(variance).sum())
    return _SolvedRows(
        members=members,
        covariance=_Rows.from_diagonal(variance, members),
        precision=_Rows.from_diagonal(1 / variance, members),
        log_det=log_det,
        gap=0.0,
        n_iter=n_iter,
        costs=[(len(members) - log_det, 0.0)],
    )


def _assemble(parts: list[_SolvedRows]) -> FullResult:
    row_of_variable = np.argsort(np.concatenate([part.members for part in parts]))
    covariance = _stack([part.covariance for part in parts], row_of_variable)
    precision = _stack([part.precision for part in parts], row_of_variable)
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
    )


def _stack(pieces: list[_Rows], row_of_variable: Indices) -> csr_array:
    """The pieces one below another, with the rows then put in the order of the variables."""
    counts = np.concatenate([piece.counts for piece in pieces])
    columns = np.concatenate([piece.columns for piece in pieces])
    values = np.concatenate([piece.values for piece in pieces])
    indptr = np.cumsum(np.append(0, counts), dtype=np.intc if len(values) < 2**31 else np.intp)
    p = len(row_of_variable)
    return csr_array((values, columns, indptr), shape=(p, p))[row_of_variable]


def _edge_positions(precision: csr_array) -> Indices:
    p = precision.shape[0]
    rows = np.repeat(np.arange(p, dtype=np.intp), np.diff(precision.indptr))
    return (rows * p + precision.indices)[rows != precision.indices]
