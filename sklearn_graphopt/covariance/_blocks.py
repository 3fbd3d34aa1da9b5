"""Split a graphical lasso into independent blocks, solve each, and assemble the answer.

The optimum is block diagonal on the connected components of |S| > alpha: Mazumder and Hastie,
"Exact covariance thresholding into connected components for large-scale graphical lasso".
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from sklearn_graphopt._utils._gaussian import gaussian_log_density
from sklearn_graphopt._utils._typing import Floats, Indices, Names
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.covariance._problem._errors import check_variances, explain_no_optimum
from sklearn_graphopt.covariance._problem._problem import (
    Guess,
    NoOptimumError,
    Problem,
    Report,
    Solution,
    SparseSymmetric,
    report_iteration,
)
from sklearn_graphopt.covariance._problem._screening_kernel import (
    component_labels,
    gather,
    neighbour_tour,
    scatter,
)
from sklearn_graphopt.covariance._solvers._unpenalised import solve_unpenalised

Solver: TypeAlias = Callable[[Problem, float, Guess | None, Report], Solution]
Start: TypeAlias = tuple[Floats, Floats]  # an earlier covariance and precision

# Small components share a block up to this size, which spreads the cost of calling a solver.
_SHARED_BLOCK = 48
# From this size W outgrows the cache, and it pays to put correlated variables side by side.
_TOURED_BLOCK = 256


class TiedSolver(Protocol):
    """A solver whose penalty ties entries together, so that it has components of its own."""

    def components(self, S: Floats, alpha: float | Floats) -> Indices: ...

    def restricted_to(self, members: Indices) -> Solver: ...


@dataclass(frozen=True)
class Fit:
    """A solved graphical lasso, in the units of the data.

    `edges` holds the flat positions of the precision's nonzero entries off the diagonal.
    """

    covariance: Floats
    precision: Floats
    edges: Indices
    log_det: float
    gap: float
    n_iter: int
    costs: list[tuple[float, float]]
    n_finishing: int

    def log_likelihood(self, test_covariance: Floats) -> float:
        """The mean log-density of samples that have this second moment about the model's mean."""
        distance = float(np.vdot(test_covariance, self.precision))
        return gaussian_log_density(len(self.precision), self.log_det, distance)


class _Whole(NamedTuple):
    """What the blocks are cut from."""

    S: Floats
    alpha: float | Floats
    scale: Floats
    labels: Indices
    start: Start | None
    names: Names
    columns: Indices | None


def solve_by_blocks(
    S: Floats,
    alpha: float | Floats,
    solver: Solver | TiedSolver,
    tol: float,
    *,
    penalize_diagonal: bool = False,
    start: Start | None = None,
    names: Names = None,
    columns: Indices | None = None,
    n_jobs: int | None = 1,
) -> Fit:
    """Minimise -log det P + tr(S P) + sum alpha |P|, or raise UnsolvableError.

    If S covers only some `columns` of the data, errors name those.
    """
    p = len(S)
    variance = S.diagonal().copy()
    if penalize_diagonal:
        variance += np.diagonal(alpha) if isinstance(alpha, np.ndarray) else alpha
    check_variances(variance, names)
    if callable(solver):
        bounds = alpha if isinstance(alpha, np.ndarray) else np.full((1, p), alpha)
        labels = component_labels(S, bounds)
    else:
        labels = solver.components(S, alpha)
    blocks = list(group_components(labels))
    n_linked = sum(map(len, blocks))
    tasks = [(members, solver, tol * len(members) / n_linked) for members in blocks]
    whole = _Whole(S, alpha, np.sqrt(variance), labels, start, names, columns)
    solved = Workers(whole, n_jobs).map(_solve_block, tasks, "block", nested=False)
    return assemble(variance, solved, penalised=bool(np.any(alpha)))


def _solve_block(
    whole: _Whole, members: Indices, solver: Solver | TiedSolver, tol: float
) -> tuple[Indices, Solution]:
    S, alpha, scale, labels, start, names, columns = whole
    if len(members) >= _TOURED_BLOCK:
        members = neighbour_tour(S, members, 1 / scale)
    problem = _scaled_problem(S, alpha, members, scale[members], labels[members])
    guess = None if start is None else _scaled_guess(*start, members)
    report = partial(report_iteration, offset=2 * float(np.log(scale[members]).sum()))
    try:
        if not problem.rows.any():
            return members, solve_unpenalised(problem, tol)
        solve = solver if callable(solver) else solver.restricted_to(members)
        return members, solve(problem, tol, guess, report)
    except NoOptimumError as error:
        involved = members if columns is None else columns[members]
        raise explain_no_optimum(error, problem, involved, names) from None


def group_components(labels: Indices) -> Iterator[Indices]:
    """The members of each block: whole components, less the isolated variables."""
    order = np.argsort(labels, kind="stable")
    ends = np.cumsum(np.bincount(labels)).tolist()
    block: list[int] = []
    for begin, end in zip([0, *ends], ends, strict=False):
        if end - begin <= 1:
            continue
        if block and len(block) + end - begin > _SHARED_BLOCK:
            yield np.array(block)
            block = []
        block += order[begin:end].tolist()
    if block:
        yield np.array(block)


def _scaled_problem(
    S: Floats, alpha: float | Floats, members: Indices, scale: Floats, labels: Indices
) -> Problem:
    block = gather(S, members, 1 / scale)
    np.fill_diagonal(block, 1.0)
    if len(members) <= _SHARED_BLOCK:
        block[labels[:, None] != labels] = 0  # the optimum is the same, and stays exactly split
    if isinstance(alpha, np.ndarray):
        rows = gather(alpha, members, 1 / scale)
        np.fill_diagonal(rows, 0.0)
        return Problem(block, rows, np.ones(len(members)))
    factor = alpha**0.5 / scale
    return Problem(block, factor[None], factor)


def _scaled_guess(covariance: Floats, precision: Floats, members: Indices) -> Guess:
    # In its own units, not the new ones, the guess keeps a unit diagonal and so its definiteness.
    scale = np.sqrt(covariance[members, members])
    sparse_precision = SparseSymmetric.from_dense(gather(precision, members, scale))
    return Guess(gather(covariance, members, 1 / scale), sparse_precision)


def assemble(variance: Floats, solved: list[tuple[Indices, Solution]], penalised: bool) -> Fit:
    scale = np.sqrt(variance)
    covariance, precision = np.diag(variance), np.diag(1 / variance)
    n_iter = max((len(solution.objectives) for _, solution in solved), default=int(penalised))
    # An isolated variable costs 1 + log(variance); each block replaces its share of the ones.
    log_det = -float(np.log(variance).sum())
    objective = len(variance) - log_det
    excess = np.zeros(max(n_iter, 1))
    gap = 0.0
    edges = [np.empty(0, dtype=np.intp)]
    for members, solution in solved:
        estimate = solution.estimate
        scatter(estimate.covariance, members, scale[members], covariance)
        i, k = members[estimate.precision.rows], members[estimate.precision.indices]
        positions = i * len(variance) + k
        precision.put(positions, estimate.precision.data / (scale[i] * scale[k]))
        edges.append(positions[i != k])
        log_det += estimate.log_det
        objective += estimate.objective - len(members)
        gap += estimate.gap
        earlier = np.array(solution.objectives[:-1])
        excess[: len(earlier)] += np.maximum(earlier - estimate.objective, 0)
    costs = [(objective + extra, gap + extra) for extra in excess.tolist()]
    n_finishing = max((solution.n_finishing for _, solution in solved), default=0)
    return Fit(
        covariance, precision, np.concatenate(edges), log_det, gap, n_iter, costs, n_finishing
    )
