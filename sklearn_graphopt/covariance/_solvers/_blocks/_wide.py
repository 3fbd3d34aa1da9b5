"""The graphical lasso from samples to sparse matrices, without a p by p array.

`_wide_plan` finds the blocks. A large one is solved by sparse sweeps if its inverse decays. For any
other the covariance is formed and solved for, and only the nonzero entries of its result are kept.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, Context
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array, triu

from sklearn_graphopt._utils import _memory
from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._progress import is_stopped, within
from sklearn_graphopt._utils._solver import SolverResult
from sklearn_graphopt._utils._typing import Floats, Indices, Ints, Names
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.covariance._moments._tiles import Pairs
from sklearn_graphopt.covariance._moments._wide._covariance import block_of
from sklearn_graphopt.covariance._moments._wide._pass import Samples
from sklearn_graphopt.covariance._problem._errors import check_variances
from sklearn_graphopt.covariance._problem._full_problem import (
    FullProblem,
    FullResult,
    FullStart,
    longest_handovers,
)
from sklearn_graphopt.covariance._problem._history import costs_of, excesses
from sklearn_graphopt.covariance._problem._problem import Solver, SparseSymmetric
from sklearn_graphopt.covariance._solvers._blocks._dense import solve_by_blocks
from sklearn_graphopt.covariance._solvers._blocks._wide_plan import (
    MARGIN,
    Block,
    TooDenseError,
    WideProblem,
    plan_blocks,
)
from sklearn_graphopt.covariance._solvers._refit._completion import (
    HIGHEST_CORRELATION,
    refit_problem,
)
from sklearn_graphopt.covariance._solvers._sparse._problem import (
    DualPoint,
    ListedPairs,
    NotSparse,
    SparseProblem,
    SparseResult,
)

# A batch of blocks has about this many variables, so that it outweighs the cost of sending it.
_BATCH_SIZE = 1000
# However large the samples are, the blocks may take one part in this many of the memory.
_LEAST_MEMORY_DIVISOR = 10
# The search for an alpha that works goes up by this factor. Each of its fits may use this much
# memory for each variable, about 300 entries of W, so that one that fails does so soon.
_SEARCH_RATIO = 1.1
_SEARCH_BYTES_PER_VARIABLE = 15_000


class WideSolvers(NamedTuple):
    """The solver of a dense block, and the sparse sweeps if they may be used, with their options.

    With `only_sweeps`, a block of most variables that the sweeps do not solve raises TooDenseError.
    It is for a caller who would then rather form all of S.
    """

    dense: Solver
    sweeps: Callable[..., SparseResult] | None
    only_sweeps: bool = False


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

    @classmethod
    def from_sparse(
        cls, block: SparseSymmetric | DualPoint, members: Indices, scale: Floats
    ) -> Self:
        """The rows of block[i, k] scale[i] scale[k]. To save memory, the block is overwritten."""
        indptr, indices, values = block
        counts = np.diff(indptr)
        for top in range(0, len(members), _BATCH_SIZE):
            rows = slice(top, top + _BATCH_SIZE)
            entries = slice(indptr[top], indptr[min(rows.stop, len(members))])
            values[entries] *= scale[rows].repeat(counts[rows]) * scale[indices[entries]]
            indices[entries] = members[indices[entries]]
        return cls(counts, indices.astype(np.intc, copy=False), values)


@dataclass(frozen=True, kw_only=True)
class _SolvedRows(SolverResult):
    """What is kept of the `FullResult` of some variables."""

    members: Indices
    covariance: _Rows
    precision: _Rows
    log_det: float
    costs: list[tuple[float, float]]
    n_finishing_iter: int = 0
    is_truncated: bool = False
    eigenvalue_floor: float = 1.0


@dataclass(frozen=True)
class _BlockSolver:
    """The task of one worker. It has all of a `WideProblem` but the samples."""

    alpha: float
    penalize_diagonal: bool
    names: Names
    columns: Indices | None
    is_refit: bool
    solvers: WideSolvers
    tol: float
    n_linked: int  # the variables among which `tol` is shared
    handover: bool
    n_jobs: int | None  # for a dense block

    def __call__(
        self, samples: Samples, batch: list[tuple[Block, FullStart | None]]
    ) -> list[_SolvedRows] | int:
        """The result of each block, or else the size of one that is too dense."""
        parts = []
        for block, start in batch:
            tol = self.tol * len(block.members) / self.n_linked
            part = self._by_sweeps(samples, block, start, tol) if block.max_entries else None
            # The dense solvers have hand-overs for a problem on which sweeps are slow.
            is_short = part is not None and part.gap > tol and not is_stopped()
            if block.may_be_dense and (part is None or is_short):
                part = self._as_dense(samples, block, start, tol)
            elif is_short and self.solvers.only_sweeps:
                part = None
            if part is None:
                return len(block.members)
            parts.append(part)
        return parts

    def _as_dense(
        self, samples: Samples, block: Block, start: FullStart | None, tol: float
    ) -> _SolvedRows:
        members, (i, k, _) = block.members, block.pairs
        S = block_of(samples, members)
        columns = members if self.columns is None else self.columns[members]
        problem = FullProblem(S, self.alpha, self.penalize_diagonal, self.names, columns)
        if self.is_refit:
            problem = refit_problem(S, np.append(i * len(S) + k, k * len(S) + i))
        result = solve_by_blocks(
            problem,
            self.solvers.dense,
            tol=tol,
            handover=self.handover,
            start=None if start is None else (start[0].toarray(), start[1].toarray()),
            n_jobs=self.n_jobs,
        )
        # No eigenvalue of the standardised inverse exceeds its largest sum of sizes in a row.
        per_scale = 1 / np.sqrt(result.covariance.diagonal())
        largest_sum = (per_scale * (np.abs(result.covariance) @ per_scale)).max()
        return _SolvedRows(
            members=members,
            covariance=_Rows.from_block(result.covariance, members),
            precision=_Rows.from_block(result.precision, members),
            log_det=result.log_det,
            gap=result.gap,
            n_iter=result.n_iter,
            handovers=result.handovers,
            costs=result.costs,
            n_finishing_iter=result.n_finishing_iter,
            eigenvalue_floor=float(1 / largest_sum),
        )

    def _by_sweeps(
        self, samples: Samples, block: Block, start: FullStart | None, tol: float
    ) -> _SolvedRows | None:
        assert self.solvers.sweeps is not None
        members = block.members
        scale = np.sqrt(samples.variance[members] + (self.alpha if self.penalize_diagonal else 0))
        problem = self._sparse_problem(samples, block, scale)
        starts: list[Pairs | None] = [None]
        if start is not None and start[0].nnz <= block.max_entries:
            starts.insert(0, _correlations(start[0]))  # one that is far off must do no harm
        for pairs in starts:
            try:
                result = self.solvers.sweeps(
                    problem, tol=tol, max_entries=block.max_entries, start=pairs
                )
                break
            except NotSparse:
                continue
        else:
            return None
        history = excesses(result.history, result.objective)
        return _SolvedRows(
            members=members,
            covariance=_Rows.from_sparse(result.dual_point, members, scale),
            precision=_Rows.from_sparse(result.precision, members, 1 / scale),
            log_det=result.log_det - problem.offset,
            gap=result.gap,
            n_iter=result.n_iter,
            costs=costs_of([history], result.objective + problem.offset, result.gap, result.n_iter),
            is_truncated=True,
            eigenvalue_floor=result.eigenvalue_floor,
        )

    def _sparse_problem(self, samples: Samples, block: Block, scale: Floats) -> SparseProblem:
        i, k, correlations = block.pairs
        norm = np.sqrt(samples.variance[block.members]) / scale
        if self.is_refit:
            factor = np.full(len(scale), np.inf)
            A = np.maximum(np.abs(correlations) - HIGHEST_CORRELATION, 0)
        else:
            factor = self.alpha**0.5 / scale
            A = factor[i] * factor[k]
        listed = ListedPairs(i, k, correlations * (norm[i] * norm[k]), A)
        offset = 2 * float(np.log(scale).sum())
        return SparseProblem(samples.Z, block.members, norm, factor, MARGIN, listed, offset)


def solve_wide(
    problem: WideProblem,
    solvers: WideSolvers,
    *,
    tol: float,
    handover: bool,
    start: FullStart | None = None,
    n_jobs: int | None = 1,
    max_bytes: float = np.inf,
) -> FullResult:
    """As `solve_by_blocks`, but the matrices of `start` and of the result are `csr_array`.

    Raise TooDenseError if the blocks need more memory than there is, or than `max_bytes`.
    """
    variance = problem.fitted_variance()
    check_variances(variance, problem.names)
    workers = Workers(problem.S.samples, n_jobs)
    limit = _memory.memory_limit()
    memory = min(max(limit - problem.S.nbytes, limit / _LEAST_MEMORY_DIVISOR), max_bytes)
    has_sweeps = solvers.sweeps is not None
    blocks = plan_blocks(
        problem, workers, memory, has_sweeps=has_sweeps, only_sweeps=solvers.only_sweeps
    )

    is_isolated = np.ones(len(variance), dtype=bool)
    for block in blocks:
        is_isolated[block.members] = False
    isolated = np.flatnonzero(is_isolated)
    batches = _batches(blocks, start)
    block_solver = _BlockSolver(
        *(problem.alpha, problem.penalize_diagonal, problem.names, problem.columns),
        is_refit=problem.edges is not None,
        solvers=solvers,
        tol=tol,
        n_linked=len(variance) - len(isolated),
        handover=handover,
        n_jobs=n_jobs if len(batches) == 1 else 1,
    )
    solved = workers.map(block_solver, [(batch,) for batch in batches], "batch")

    n_iter = 1 if problem.alpha > 0 and not blocks else 0  # as `solve_by_blocks` counts them
    parts = [_isolated_rows(isolated, variance[isolated], n_iter)]
    for batch in reversed(solved):
        if isinstance(batch, int):
            raise problem.too_dense(f"a connected component of {batch:,} variables")
        parts += batch
    return _assemble(parts)


def with_working_alpha(
    error: TooDenseError, problem: WideProblem, solve: Callable[..., FullResult]
) -> TooDenseError:
    """The error, with a higher alpha at which `solve(problem, max_bytes=...)` has succeeded."""
    three_digits = Context(prec=3, rounding=ROUND_CEILING)
    alpha = max(problem.alpha, problem.S.threshold_for_path() / _SEARCH_RATIO)
    alpha = alpha or EPS * float(problem.S.diagonal().max())  # no factor would raise 0
    while True:
        alpha = float(three_digits.create_decimal_from_float(_SEARCH_RATIO * alpha))
        try:
            with within(f"trying alpha {alpha:g}"):
                max_bytes = _SEARCH_BYTES_PER_VARIABLE * len(problem.S)
                solve(replace(problem, alpha=alpha), max_bytes=max_bytes)
        except TooDenseError:
            continue
        return TooDenseError(
            f"{error} It needs more than the {_memory.memory_limit() / 1e9:,.1f} GB of memory that "
            f"this process may use. alpha={alpha:g} or more keeps it sparse enough. "
            "NeighborhoodSelection and ISEE have no such limit."
        )


def _batches(
    blocks: list[Block], start: FullStart | None
) -> list[list[tuple[Block, FullStart | None]]]:
    """Lay the blocks end to end, and gather those that begin in each stretch of `_BATCH_SIZE`."""
    batches: dict[int, list[tuple[Block, FullStart | None]]] = {}
    begin = 0
    for block in blocks:
        own_start = None if start is None else _among(start, block.members)
        batches.setdefault(begin // _BATCH_SIZE, []).append((block, own_start))
        begin += len(block.members)
    return list(batches.values())


def _among(start: FullStart, members: Indices) -> FullStart:
    covariance, precision = start
    return covariance[members][:, members], precision[members][:, members]


def _correlations(covariance: csr_array) -> Pairs:
    """It is scaled by its own variances, not the new ones, and so keeps its definiteness."""
    upper, scale = triu(covariance, 1, format="coo"), np.sqrt(covariance.diagonal())
    i, k = upper.row.astype(np.intp), upper.col.astype(np.intp)
    with np.errstate(all="ignore"):  # the solver drops a start that is far off
        return Pairs(i, k, upper.data / (scale[i] * scale[k]))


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


def _stack(pieces: list[_Rows], all_members: list[Indices]) -> csr_array:
    """The matrix that has each piece in the rows of its members."""
    p = sum(map(len, all_members))
    counts = np.zeros(p, dtype=np.intp)
    for piece, members in zip(pieces, all_members, strict=True):
        counts[members] = piece.counts
    indptr = np.append(0, counts.cumsum())
    columns, values = np.empty(indptr[-1], dtype=np.intc), np.empty(indptr[-1])
    for piece, members in zip(pieces, all_members, strict=True):
        ends = piece.counts.cumsum()
        shifts = indptr[members + 1] - ends
        for top in range(0, len(members), _BATCH_SIZE):  # so that the positions take little memory
            rows = slice(top, top + _BATCH_SIZE)
            own = np.arange(ends[top] - piece.counts[top], ends[rows][-1], dtype=np.intp)
            positions = own + shifts[rows].repeat(piece.counts[rows])
            columns[positions], values[positions] = piece.columns[own], piece.values[own]
    indptr = indptr.astype(np.intc if len(values) < 2**31 else np.intp)
    return csr_array((values, columns, indptr), shape=(p, p))


def _edge_positions(precision: csr_array) -> Indices:
    p = precision.shape[0]
    rows = np.repeat(np.arange(p, dtype=np.intp), np.diff(precision.indptr))
    return (rows * p + precision.indices)[rows != precision.indices]
