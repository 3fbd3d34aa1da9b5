"""Lasso regressions of variables on each other, in memory that does not grow with p squared.

A batch of regressions shares one matrix product to check its optimality conditions, and each then
solves exactly on a small working set. The scaled lasso is that of Sun and Zhang, "Scaled sparse
linear regression".
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv
from scipy.sparse import csr_array, vstack

from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.covariance._nodewise._regression_kernel import Regressions

_BATCH = 256
_PULLS = 2**22  # entries of the product that are held at once
# A scaled lasso that fits perfectly has no penalty left. Its noise level stops here.
LEAST_SIGMA = 1e-3


class Fitted(NamedTuple):
    """A row of coefficients and a duality gap for each regression; the rounds of the slowest."""

    coefficients: csr_array
    gaps: Floats
    n_iter: int


@dataclass(frozen=True)
class NodewiseLasso:
    """Minimises |z_j - Z' beta|^2 / 2 + level weight_j sum weight_k |beta_k|; Z has unit rows.

    If `scaled`, the penalty is also multiplied by the norm of the residual. If `refit`, the
    chosen variables then get their least-squares coefficients.
    """

    level: float
    weight: Floats
    scaled: bool
    tol: float
    max_iter: int
    refit: bool = False

    def fit(self, workers: Workers, targets: Indices, barred: Indices) -> Fitted:
        """Regress each target on the rows of the workers' Z, less itself and its row of barred."""
        if not len(targets):
            return Fitted(csr_array((0, len(self.weight))), np.empty(0), 0)
        size = max(16, min(_BATCH, _PULLS // len(self.weight)))
        batches = [slice(first, first + size) for first in range(0, len(targets), size)]
        fits = workers.map(self._fit_batch, [(targets[b], barred[b]) for b in batches], "batch")
        return Fitted(
            csr_array(vstack([fit.coefficients for fit in fits], format="csr")),
            np.concatenate([fit.gaps for fit in fits]),
            max(fit.n_iter for fit in fits),
        )

    def _fit_batch(self, Z: Floats, targets: Indices, barred: Indices) -> Fitted:
        batch = Regressions(
            Z,
            np.ascontiguousarray(targets, dtype=np.intp),
            np.ascontiguousarray(barred, dtype=np.intp),
            self.level * self.weight[targets],
            self.weight,
            LEAST_SIGMA if self.scaled else 1.0,
        )
        # Each round is exact on its working set, so going past tol costs about one round more,
        # and settles which coefficients are zero.
        goal = min(self.tol, 1e-11)
        unfinished, n_iter = np.arange(len(targets)), 0
        while unfinished.size:
            before, move = batch.residuals[unfinished], n_iter < self.max_iter
            batch.improve(unfinished, before @ Z.T, goal, move)
            moved = np.abs(batch.residuals[unfinished] - before).max(axis=1) > 1e-15
            unfinished = unfinished[moved]
            n_iter += bool(unfinished.size)
            report("round", unfinished=unfinished.size)
        supports, values = batch.solution()
        if self.refit:
            values = [_least_squares(Z[s], Z[j]) for s, j in zip(supports, targets, strict=True)]
        indptr = np.cumsum([0, *map(len, supports)], dtype=np.intc)
        entries = np.concatenate(values), np.concatenate(supports), indptr
        coefficients = csr_array(entries, shape=(len(targets), len(Z)))
        coefficients.sort_indices()
        return Fitted(coefficients, batch.gaps, n_iter)


def _least_squares(predictors: Floats, target: Floats) -> Floats:
    gram = predictors @ predictors.T
    gram.flat[:: len(gram) + 1] += 1e-10  # they may be duplicates
    return dposv(gram, predictors @ target)[1] if len(gram) else np.empty(0)
