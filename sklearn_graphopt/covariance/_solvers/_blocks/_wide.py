"""The graphical lasso from samples to sparse matrices, without a p by p array.

`_wide_plan` finds the blocks, `_wide_block` solves each, and `_wide_rows` joins their results.
"""

from collections.abc import Callable
from dataclasses import replace
from decimal import ROUND_CEILING, Context

import numpy as np

from sklearn_graphopt._utils import _memory
from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._progress import within
from sklearn_graphopt._utils._typing import Indices
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.covariance._problem._errors import TooDenseError, check_variances
from sklearn_graphopt.covariance._problem._full_problem import (
    FullResult,
    FullStart,
)
from sklearn_graphopt.covariance._solvers._blocks._dense import threads_for_largest
from sklearn_graphopt.covariance._solvers._blocks._wide_block import BlockSolver, WideSolvers
from sklearn_graphopt.covariance._solvers._blocks._wide_plan import (
    Block,
    WideProblem,
    plan_blocks,
)
from sklearn_graphopt.covariance._solvers._blocks._wide_rows import assemble, isolated_rows

# A batch of blocks has about this many variables, so that it outweighs the cost of sending it.
_BATCH_SIZE = 1000
# However large the samples are, the blocks may take one part in this many of the memory.
_LEAST_MEMORY_DIVISOR = 10
# The search for an alpha that works goes up by this factor. Each of its fits may use this much
# memory for each variable, about 300 entries of W, so that one that fails does so soon.
_SEARCH_RATIO = 1.1
_SEARCH_BYTES_PER_VARIABLE = 15_000


def solve_wide(
    problem: WideProblem,
    solvers: WideSolvers,
    *,
    tol: float,
    handover: bool,
    start: FullStart | None = None,
    n_jobs: int | None = 1,
    max_bytes: float = np.inf,
    reports_as_dense: bool = False,
) -> FullResult:
    """As `solve_by_blocks`, but the matrices of `start` and of the result are `csr_array`.

    Raise TooDenseError if the blocks need more memory than there is, or than `max_bytes`.
    With `reports_as_dense`, the steps of its progress are only the iterations, as they are there.
    """
    variance = problem.fitted_variance()
    check_variances(variance, problem.names)
    workers = Workers(problem.S.samples, n_jobs)
    limit = _memory.memory_limit()
    memory = min(max(limit - problem.S.nbytes, limit / _LEAST_MEMORY_DIVISOR), max_bytes)
    has_sweeps = solvers.sweeps is not None
    with within(nested=reports_as_dense):
        blocks = plan_blocks(
            problem,
            workers,
            memory,
            has_sweeps=has_sweeps,
            only_sweeps=solvers.only_sweeps,
            gather=has_sweeps and solvers.is_trial,
        )

    is_isolated = np.ones(len(variance), dtype=bool)
    for block in blocks:
        is_isolated[block.members] = False
    isolated = np.flatnonzero(is_isolated)
    batches = _batches(blocks, start)
    n_threads = threads_for_largest([block.members for block in blocks], n_jobs)
    goes_in_turn = len(batches) == 1 or (n_threads > 1 and not blocks[0].max_entries)
    if goes_in_turn:
        workers = Workers(problem.S.samples, 1)
    block_solver = BlockSolver(
        *(problem.alpha, problem.penalize_diagonal, problem.names, problem.columns),
        is_refit=problem.edges is not None,
        solvers=solvers,
        tol=tol,
        n_linked=len(variance) - len(isolated),
        handover=handover,
        n_jobs=n_jobs if goes_in_turn else 1,
    )
    # Sparse sweeps are nearly all of the time, so their iterations are the steps to hear of.
    by_batch = not (reports_as_dense or any(block.max_entries for block in blocks))
    solved = workers.map(block_solver, [(batch,) for batch in batches], "batch", nested=by_batch)

    n_iter = 1 if problem.alpha > 0 and not blocks else 0  # as `solve_by_blocks` counts them
    parts = [isolated_rows(isolated, variance[isolated], n_iter)]
    for batch in reversed(solved):
        if isinstance(batch, int):
            raise problem.too_dense(f"a connected component of {batch:,} variables")
        parts += batch
    return assemble(parts)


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
    if len(members) == covariance.shape[0]:
        return start
    return covariance[members][:, members], precision[members][:, members]
