"""Solve one block of a wide problem: by sparse sweeps, or else as a dense one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, triu

from sklearn_graphopt._utils._progress import is_stopped
from sklearn_graphopt._utils._typing import Floats, Indices, Names
from sklearn_graphopt.covariance._moments._tiles import Pairs
from sklearn_graphopt.covariance._moments._wide._covariance import block_of
from sklearn_graphopt.covariance._moments._wide._pass import Samples
from sklearn_graphopt.covariance._problem._full_problem import (
    FullProblem,
    FullStart,
)
from sklearn_graphopt.covariance._problem._history import costs_of, excesses
from sklearn_graphopt.covariance._problem._problem import Solver
from sklearn_graphopt.covariance._solvers._blocks._dense import solve_by_blocks
from sklearn_graphopt.covariance._solvers._blocks._wide_plan import (
    MARGIN,
    Block,
)
from sklearn_graphopt.covariance._solvers._blocks._wide_rows import Rows, SolvedRows
from sklearn_graphopt.covariance._solvers._refit._completion import (
    HIGHEST_CORRELATION,
    refit_problem,
)
from sklearn_graphopt.covariance._solvers._sparse._problem import (
    ListedPairs,
    NotSparse,
    SparseProblem,
    SparseResult,
)


class WideSolvers(NamedTuple):
    """The solver of a dense block, and the sparse sweeps if they may be used, with their options.

    With `only_sweeps`, a block of most variables that the sweeps do not solve raises TooDenseError.
    It is for a caller who would then rather form all of S.

    A fit that `is_trial` is one of many in a search, and is not kept. It needs no more digits than
    `tol` asks for, and a guess may decide that it is not sparse.
    """

    dense: Solver
    sweeps: Callable[..., SparseResult] | None
    only_sweeps: bool = False
    is_trial: bool = False


@dataclass(frozen=True)
class BlockSolver:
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
    ) -> list[SolvedRows] | int:
        """The result of each block, or else the size of one that is too dense."""
        parts = []
        for block, start in batch:
            tol = self.tol * len(block.members) / self.n_linked
            part = self._by_sweeps(samples, block, start, tol) if block.max_entries else None
            if part is None and block.gathered:
                share = self.tol / self.n_linked
                parts += [
                    self._as_dense(samples, small, None, share * len(small.members))
                    for small in block.gathered
                ]
                continue
            if part is None and block.may_be_dense:
                part = self._as_dense(samples, block, start, tol)
            if part is None:
                return len(block.members)
            parts.append(part)
        return parts

    def _as_dense(
        self, samples: Samples, block: Block, start: FullStart | None, tol: float
    ) -> SolvedRows:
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
        return SolvedRows(
            members=members,
            covariance=Rows.from_block(result.covariance, members),
            precision=Rows.from_block(result.precision, members),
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
    ) -> SolvedRows | None:
        """None if the sweeps have no result, or if a dense solver is to find a better one."""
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
                    problem,
                    tol=tol,
                    max_entries=block.max_entries,
                    start=pairs,
                    may_guess=self.solvers.only_sweeps or self.solvers.is_trial,
                )
                break
            except NotSparse:
                continue
        else:
            return None
        # The dense solvers have hand-overs for a problem on which sweeps are slow.
        is_final = is_stopped() or (result.was_cut_short and result.gap < np.inf)
        has_other_way = block.may_be_dense or block.gathered or self.solvers.only_sweeps
        if result.gap > tol and not is_final and has_other_way:
            return None
        assert result.dual_point is not None
        history = excesses(result.history, result.objective)
        return SolvedRows(
            members=members,
            covariance=Rows.from_sparse(result.dual_point, members, scale),
            precision=Rows.from_sparse(result.precision, members, 1 / scale),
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


def _correlations(covariance: csr_array) -> Pairs:
    """It is scaled by its own variances, not the new ones, and so keeps its definiteness."""
    upper, scale = triu(covariance, 1, format="coo"), np.sqrt(covariance.diagonal())
    i, k = upper.row.astype(np.intp), upper.col.astype(np.intp)
    with np.errstate(all="ignore"):  # the solver drops a start that is far off
        return Pairs(i, k, upper.data / (scale[i] * scale[k]))
