"""The graphical lasso from samples to sparse matrices, without a p by p array."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sklearn_graphopt._utils._typing import Floats, Indices, Ints, Names
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.covariance._blocks import Solver, group_components, solve_by_blocks
from sklearn_graphopt.covariance._moments._tiles import unit_rows
from sklearn_graphopt.covariance._problem._errors import check_variances
from sklearn_graphopt.covariance._wide_screening import component_roots

_TASK_SIZE = 1000  # variables, so that a task outweighs the cost of sending it


class SparseFit(NamedTuple):
    covariance: csr_array
    precision: csr_array
    gap: float
    n_iter: int
    costs: list[tuple[float, float]]


class _Rows(NamedTuple):
    """Some rows of a sparse matrix."""

    counts: Indices
    columns: Ints
    values: Floats

    @classmethod
    def of(cls, block: Floats, members: Indices) -> "_Rows":
        nonzero = block != 0
        columns = np.broadcast_to(members.astype(np.intc), block.shape)
        return cls(nonzero.sum(axis=1), columns[nonzero], block[nonzero])


class _Part(NamedTuple):
    members: Indices
    covariance: _Rows
    precision: _Rows
    gap: float
    n_iter: int
    costs: list[tuple[float, float]]


class _Data(NamedTuple):
    X: Floats
    location: Floats
    names: Names
    start: tuple[csr_array, csr_array] | None


@dataclass(frozen=True)
class WideGraphicalLasso:
    alpha: float
    solver: Solver
    tol: float
    penalize_diagonal: bool

    def fit(
        self,
        X: Floats,
        location: Floats,
        names: Names,
        start: tuple[csr_array, csr_array] | None,
        n_jobs: int | None,
    ) -> SparseFit:
        Z, variance = unit_rows(X, location, np.float32)
        diagonal = variance + (self.alpha if self.penalize_diagonal else 0)
        check_variances(diagonal, names)
        roots = component_roots(Z, np.sqrt(variance), self.alpha, X.nbytes)
        del Z
        blocks = sorted(map(np.sort, group_components(roots)), key=len, reverse=True)
        begins = np.cumsum([0, *map(len, blocks)])
        tasks: dict[int, list[Indices]] = {}
        for begin, members in zip(begins, blocks, strict=False):
            tasks.setdefault(begin // _TASK_SIZE, []).append(members)
        workers = Workers(_Data(X, location, names, start), n_jobs)
        solved = workers.map(self._solve, [(task, begins[-1]) for task in tasks.values()], "batch")
        isolated = np.flatnonzero(np.bincount(roots)[roots] == 1)
        parts = [_isolated_part(isolated, diagonal[isolated], int(self.alpha > 0 and not blocks))]
        while solved:
            parts += solved.pop()
        return _assemble(parts)

    def _solve(self, data: _Data, blocks: list[Indices], n_linked: int) -> list[_Part]:
        parts = []
        for members in blocks:
            centred = data.X[:, members] - data.location[members]
            start = None
            if data.start is not None:
                covariance, precision = (M[members][:, members].toarray() for M in data.start)
                start = covariance, precision
            fit = solve_by_blocks(
                centred.T @ centred / len(centred),
                self.alpha,
                self.solver,
                self.tol * len(members) / n_linked,
                penalize_diagonal=self.penalize_diagonal,
                start=start,
                names=data.names,
                columns=members,
            )
            rows = _Rows.of(fit.covariance, members), _Rows.of(fit.precision, members)
            parts.append(_Part(members, *rows, fit.gap, fit.n_iter, fit.costs))
        return parts


def _isolated_part(members: Indices, variance: Floats, n_iter: int) -> _Part:
    structure = np.ones(len(members), dtype=np.intp), members.astype(np.intc)
    costs = [(len(members) + float(np.log(variance).sum()), 0.0)]
    rows = _Rows(*structure, variance), _Rows(*structure, 1 / variance)
    return _Part(members, *rows, 0.0, n_iter, costs)


def _assemble(parts: list[_Part]) -> SparseFit:
    position = np.argsort(np.concatenate([part.members for part in parts]))
    costs = np.zeros((max(len(part.costs) for part in parts), 2))
    for part in parts:
        costs += part.costs + part.costs[-1:] * (len(costs) - len(part.costs))
    return SparseFit(
        _stack([part.covariance for part in parts], position),
        _stack([part.precision for part in parts], position),
        sum(part.gap for part in parts),
        max(part.n_iter for part in parts),
        [(objective, gap) for objective, gap in costs.tolist()],
    )


def _stack(pieces: list[_Rows], position: Indices) -> csr_array:
    counts, columns, values = map(np.concatenate, zip(*pieces, strict=True))
    indptr = np.cumsum(np.append(0, counts), dtype=np.intc if len(values) < 2**31 else np.intp)
    return csr_array((values, columns, indptr), shape=(len(position),) * 2)[position]
