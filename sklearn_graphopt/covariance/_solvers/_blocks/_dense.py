"""Split a graphical lasso into independent blocks, solve each, and assemble the answer.

The optimum is block diagonal on the connected components of |S| > alpha: Mazumder and Hastie
(2012), "Exact covariance thresholding into connected components for large-scale graphical lasso".
A block is one component, or several small ones. A variable with no edge belongs to no block.
"""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from joblib import cpu_count

from sklearn_graphopt._utils import _memory
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.covariance._problem._errors import check_variances, explain_no_optimum
from sklearn_graphopt.covariance._problem._full_problem import (
    FullProblem,
    FullResult,
    FullStart,
    longest_handovers,
)
from sklearn_graphopt.covariance._problem._groups import GroupProblem, group_component_labels
from sklearn_graphopt.covariance._problem._history import costs_of, excesses
from sklearn_graphopt.covariance._problem._problem import (
    NoOptimumError,
    Problem,
    Result,
    Solver,
    SparseSymmetric,
    Start,
)
from sklearn_graphopt.covariance._problem._screening_kernel import (
    component_labels,
    gather,
    neighbour_tour,
    scatter,
)
from sklearn_graphopt.covariance._solvers._unpenalised import solve_by_inversion

# Small components share a block up to this size, which spreads the cost of calling a solver.
_MAX_SHARED_SIZE = 48
# From this size W outgrows the cache, and it pays to put correlated variables side by side.
_MIN_REORDERED_SIZE = 256
# Threads share a block only if each gets this many variables. With fewer, waiting and passing rows
# between their caches cost more than they gain.
_MIN_SIZE_PER_THREAD = 450
# Every thread commits all new rows to its own copy of W, a tenth of the work of a sweep. More
# threads than this would gain little for their memory.
_MAX_THREADS = 6
# The arrays of the size of a block that a fit on one thread has at its peak.
_MATRICES_OF_ONE_THREAD = 6
# With less of the work than this in one block, two workers on whole blocks gain as much.
_DOMINANT_SHARE = 2 / 3


class _Shared(NamedTuple):
    """What all blocks are cut from, with each variable's standard deviation and component."""

    problem: FullProblem
    start: FullStart | None
    scale: Floats
    labels: Indices


def solve_by_blocks(
    problem: FullProblem,
    solver: Solver,
    *,
    tol: float,
    handover: bool,
    start: FullStart | None = None,
    n_jobs: int | None = 1,
) -> FullResult:
    """Call the solver on each block. Raise UnsolvableError if there is no optimum.

    The gaps of the blocks add up, so each gets a share of `tol` in proportion to its size.
    `n_jobs` solves several blocks at once. If one block is most of the work, they go in turn
    instead, and the solver is given `n_threads` for that one.
    """
    variance = problem.fitted_variance()
    check_variances(variance, problem.names)
    labels = _component_labels(problem)
    blocks = list(blocks_of(labels))
    n_linked = sum(map(len, blocks))
    tasks: list[tuple] = [
        (members, solver, tol * len(members) / n_linked, handover) for members in blocks
    ]
    shared = _Shared(problem, start, np.sqrt(variance), labels)
    n_threads = threads_for_largest(blocks, n_jobs)
    if n_threads > 1:
        largest = max(range(len(blocks)), key=lambda number: len(blocks[number]))
        tasks[largest] += (n_threads,)
        n_jobs = 1
    if len(tasks) == 1:  # the usual case, which needs no workers
        solved = [_solve_block(shared, *tasks[0])]
    else:
        solved = Workers(shared, n_jobs).map(_solve_block, tasks, "block", nested=False)
    return assemble(variance, solved, problem.is_penalised(), n_threads)


def threads_for_largest(blocks: list[Indices], n_jobs: int | None) -> int:
    """The threads to share the largest block: 1 unless it is large, and most of the work."""
    sizes = [len(members) for members in blocks]
    size = max(sizes, default=0)
    is_dominant = size**2 >= _DOMINANT_SHARE * sum(other**2 for other in sizes)
    return threads_for(size, n_jobs) if is_dominant else 1


def threads_for(size: int, n_jobs: int | None) -> int:
    """The threads to share a dense matrix of this size. In the sweeps each needs a copy of it."""
    if size < 2 * _MIN_SIZE_PER_THREAD or (n_workers := Workers(None, n_jobs).count()) == 1:
        return 1
    n_copies = int(_memory.memory_limit() / (8 * size**2)) - _MATRICES_OF_ONE_THREAD
    most = min(n_workers, cpu_count(), size // _MIN_SIZE_PER_THREAD, _MAX_THREADS, 1 + n_copies)
    return max(most, 1)


def _solve_block(
    shared: _Shared,
    members: Indices,
    solver: Solver,
    tol: float,
    handover: bool,
    n_threads: int = 1,
) -> tuple[Indices, Result]:
    """Return the members in the order in which they were solved for, and the result."""
    full = shared.problem
    if len(members) >= _MIN_REORDERED_SIZE:
        members = neighbour_tour(full.S, members, 1 / shared.scale)
    problem = _scaled_problem(
        full, members, shared.scale[members], shared.labels[members], n_threads
    )
    if n_threads > 1:
        solver = partial(solver, n_threads=n_threads)
    try:
        if not problem.rows.any():
            result = solve_by_inversion(problem, tol=tol, handover=handover)
        elif shared.start is None:
            result = solver(problem, tol=tol, handover=handover)
        else:
            start = _scaled_start(shared.start, members)
            result = solver(problem, tol=tol, handover=handover, start=start)
    except NoOptimumError as error:
        columns = members if full.columns is None else full.columns[members]
        raise explain_no_optimum(error, problem, columns, full.names) from None
    return members, result


def _component_labels(problem: FullProblem) -> Indices:
    S, alpha = problem.S, problem.alpha
    if problem.groups is not None:
        return group_component_labels(S, alpha, problem.groups)
    rows = alpha if isinstance(alpha, np.ndarray) else np.full((1, len(S)), alpha)
    return component_labels(S, rows)


def blocks_of(labels: Indices) -> Iterator[Indices]:
    """The members of each block, given the component of each variable."""
    order = labels.argsort(kind="stable")
    ends = np.bincount(labels).cumsum().tolist()
    block: list[int] = []
    for begin, end in pairwise([0, *ends]):
        size = end - begin
        if size <= 1:
            continue
        if block and len(block) + size > _MAX_SHARED_SIZE:
            yield np.array(block, dtype=np.intp)
            block = []
        block += order[begin:end].tolist()
    if block:
        yield np.array(block, dtype=np.intp)


def _scaled_problem(
    full: FullProblem, members: Indices, scale: Floats, labels: Indices, n_threads: int
) -> Problem:
    """The problem of one block at unit variance. `scale` and `labels` are those of its members."""
    S = gather(full.S, members, 1 / scale, n_threads)
    np.fill_diagonal(S, 1.0)
    if len(members) <= _MAX_SHARED_SIZE:
        # Zeros between components leave the optimum as it is, and keep it exactly split.
        S[labels[:, None] != labels] = 0
    if isinstance(full.alpha, np.ndarray):
        rows = gather(full.alpha, members, 1 / scale, n_threads)
        np.fill_diagonal(rows, 0.0)
        factor = np.ones(len(members))
    else:
        factor = full.alpha**0.5 / scale
        rows = factor[None]
    offset = 2 * float(np.log(scale).sum())
    if full.groups is None:
        return Problem(S, rows, factor, offset)
    return GroupProblem(S, rows, factor, offset, groups=full.groups[members])


def _scaled_start(start: FullStart, members: Indices) -> Start:
    """One block of an earlier fit.

    It is scaled by its own variances, not the new ones. So it has a unit diagonal as it is, and
    keeps its definiteness.
    """
    covariance, precision = start
    scale = np.sqrt(covariance[members, members])
    sparse_precision = SparseSymmetric.from_dense(gather(precision, members, scale))
    return Start(gather(covariance, members, 1 / scale), sparse_precision)


def assemble(
    variance: Floats, solved: list[tuple[Indices, Result]], is_penalised: bool, n_threads: int = 1
) -> FullResult:
    """Join the results of the blocks, each with its members, in the units of the data."""
    p = len(variance)
    scale = np.sqrt(variance)
    # Begin with the empty graph, in which a variable costs 1 + log(variance).
    is_one_block = len(solved) == 1 and len(solved[0][0]) == p
    covariance = np.empty((p, p)) if is_one_block else np.diag(variance)
    precision = np.diag(1 / variance)
    log_det = -float(np.log(variance).sum())
    objective = p - log_det
    gap = 0.0
    edges = [np.empty(0, dtype=np.intp)]
    for members, result in solved:
        threads = n_threads if len(members) >= 2 * _MIN_SIZE_PER_THREAD else 1
        scatter(result.covariance, members, scale[members], covariance, threads)
        i, k = members[result.precision.rows], members[result.precision.indices]
        positions = i * p + k
        precision.put(positions, result.precision.data / (scale[i] * scale[k]))
        edges.append(positions[i != k])
        log_det += result.log_det
        objective += result.objective - len(members)  # in place of the 1 of each member
        gap += result.gap

    results = [result for _, result in solved]
    # As in scikit-learn, a penalty takes at least one iteration and a plain inverse takes none.
    n_iter = max((result.n_iter for result in results), default=1 if is_penalised else 0)
    histories = [excesses(result.history, result.objective) for result in results]
    return FullResult(
        covariance=covariance,
        precision=precision,
        edges=np.concatenate(edges),
        log_det=log_det,
        costs=costs_of(histories, objective, gap, n_iter),
        gap=gap,
        n_iter=n_iter,
        handovers=longest_handovers(results),
        n_finishing_iter=max((result.n_handover_iter for result in results), default=0),
    )
