"""What regressions of each variable on the others say about a row that has gaps.

Let row j of B predict variable j, and A = I - B. The gaps m of a row are given the values at which
each equals its own regression, A[m, :] x = 0. That turns the regressions of the values o into
K = A[o, o] - A[o, m] inv(A[m, m]) A[m, o], and dividing row j of K by its diagonal entry gives a
regression of value j on the other values alone. If B comes from a precision, these are exactly the
conditional means of its Gaussian, and the noise variances over diag(K) are its conditional
variances.

Regressions that were fitted one by one need not agree with any Gaussian. So a conditional variance
is never allowed to exceed the variable's own.
"""

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from sklearn_graphopt._utils._tables._sparse_gaps import SparseGaps, batches_of_rows
from sklearn_graphopt._utils._typing import Floats

# What is added in turn to the diagonal of a block of A, until its inverse holds possible variances.
# The first only keeps it invertible, and the last outweighs any coefficients.
_DAMPINGS = (1e-12, *np.logspace(-5, 8, 27))
# Where gaps raise the variance of a value more than this many times, its mean is a quotient by a
# small number, which magnifies any disagreement. That mean is then kept within so many of its own
# standard deviations.
_DOUBTFUL_VARIANCE = 4
_MAX_DEVIATIONS = 4


class Regressions:
    """The coefficients B, with the deviations of their residuals and of the variables."""

    def __init__(self, B: csr_array, noise: Floats, deviations: Floats) -> None:
        # All is in units of the noise, so that those of the columns do not matter.
        self._noise = noise
        self._A = csr_array(eye_array(len(noise)) - diags_array(1 / noise) @ B @ diags_array(noise))
        self._own_variances = np.maximum(deviations / noise, 1) ** 2

    def predict(self, centred: Floats) -> tuple[Floats, Floats]:
        """The mean of each entry given the other values of its row, and each value's variance."""
        is_gap = np.isnan(centred)
        values = centred / self._noise
        filled = np.where(is_gap, 0.0, values)
        diagonals = np.ones_like(filled)
        for rows in batches_of_rows(is_gap):
            gaps = SparseGaps(self._A, is_gap[rows])
            inverse = gaps.assembled(self._inverses(gaps))
            filled[rows] = gaps.filled(values[rows], inverse)
            diagonals[rows] = gaps.diagonals(inverse)
        variances = 1 / np.maximum(diagonals, 1 / self._own_variances)
        means = (diagonals * filled - filled @ self._A.T) * variances
        limits = _MAX_DEVIATIONS * np.sqrt(np.maximum(self._own_variances - variances, 0))
        means = np.where(variances > _DOUBTFUL_VARIANCE, np.clip(means, -limits, limits), means)
        means[is_gap] = filled[is_gap]
        return means * self._noise, variances * self._noise**2

    def draw(self, centred: Floats, normals: Floats) -> Floats:
        """Fill the gaps with a draw given the values, made from the `normals` at their places."""
        is_gap = np.isnan(centred)
        values = centred / self._noise
        for rows in batches_of_rows(is_gap):
            gaps = SparseGaps(self._A, is_gap[rows])
            inverses = self._inverses(gaps)
            filled = gaps.filled(values[rows], gaps.assembled(inverses))
            root = gaps.assembled([_square_roots(blocks) for blocks in inverses])
            filled[is_gap[rows]] += root @ normals[rows][is_gap[rows]]
            values[rows] = filled
        return values * self._noise

    def _inverses(self, gaps: SparseGaps) -> list[Floats]:
        """The conditional covariances of the blocks of gaps."""
        return [
            _damped_inverses(blocks, self._own_variances[gaps.columns[group]])
            for group, blocks in zip(gaps.groups, gaps.blocks, strict=True)
        ]


def _damped_inverses(blocks: Floats, limits: Floats) -> Floats:
    """Invert each block, with the least damping at which the diagonal lies in (0, limits]."""
    inverses = np.empty_like(blocks)
    pending = np.arange(len(blocks), dtype=np.intp)
    for damping in _DAMPINGS:
        inverses[pending] = np.linalg.inv(blocks[pending] + damping * np.eye(blocks.shape[1]))
        variances = np.diagonal(inverses[pending], axis1=1, axis2=2)
        pending = pending[((variances <= 0) | (variances > limits[pending])).any(axis=1)]
        if pending.size == 0:
            break
    return inverses


def _square_roots(covariances: Floats) -> Floats:
    """The symmetric root of the semidefinite matrix that is nearest to each."""
    values, vectors = np.linalg.eigh((covariances + covariances.transpose(0, 2, 1)) / 2)
    return (vectors * np.sqrt(np.maximum(values, 0))[:, None, :]) @ vectors.transpose(0, 2, 1)
