"""Small diagonal blocks of a precision matrix, from regressions on all the other variables.

If the variables of a block A are regressed on all those outside it, with residuals E, then the
block of the precision on A is the inverse of the covariance of E.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from sklearn_graphopt._utils._progress import within
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.covariance._nodewise._problem import (
    MIN_NOISE,
    Penalty,
    RegressionProblem,
    RegressionResult,
    unexplained_shares,
)


class BlockRegressions:
    """Regresses the members of small blocks of the rows of Z on the rows outside their block.

    Each variable is regressed once on all the others. That is also its answer within a block,
    unless it chose another member, so few regressions need solving again.

    Attributes
    ----------
    coefficients : csr_array of shape (n_features, n_features)
        The regression of each variable on all the others.
    unexplained : ndarray of shape (n_features,)
        The share of its variance that this leaves.
    gap : float
        The largest duality gap of the regressions that `solver` has solved so far.
    n_iter : int
        The rounds that the slowest of them took.
    """

    def __init__(
        self, Z: Floats, penalty: Penalty, solver: Callable[[RegressionProblem], RegressionResult]
    ) -> None:
        self.Z = Z
        self._penalty = penalty
        self._solver = solver
        on_all_others = solver(RegressionProblem.of_every_variable(Z, penalty))
        self.coefficients = on_all_others.coefficients
        self.unexplained = unexplained_shares(Z, self.coefficients)
        self.gap = on_all_others.gap
        self.n_iter = on_all_others.n_iter

    def solve(self, blocks: Indices) -> tuple[Floats, Floats]:
        """Estimate blocks of one size, each given by a row of `blocks`.

        Return the residuals, of shape (n_blocks, size, n_samples), and the blocks of the precision,
        of shape (n_blocks, size, size).
        """
        residuals = self._residuals(blocks).reshape(*blocks.shape, -1)
        covariances = residuals @ residuals.transpose(0, 2, 1)
        # Collinear variables have no finite precision. The floor on the noise gives a large one.
        values, vectors = np.linalg.eigh(covariances)
        scaled_vectors = vectors / np.maximum(values, MIN_NOISE**2)[:, None, :]
        return residuals, scaled_vectors @ vectors.transpose(0, 2, 1)

    def amplification(self) -> Floats:
        """Estimate |P[j]|^2 / P[j, j] for each variable j, from its regression on all others."""
        squared_norms = 1 + self.coefficients.power(2).sum(axis=1)
        return squared_norms / np.maximum(self.unexplained, MIN_NOISE**2)

    def _residuals(self, blocks: Indices) -> Floats:
        """A row of residuals for each entry of blocks.ravel()."""
        size = blocks.shape[1]
        targets = blocks.ravel()
        own_block = np.repeat(blocks, size, axis=0)  # a row for each target
        within_block = self.coefficients[np.repeat(targets, size), own_block.ravel()]
        chose_a_member = np.flatnonzero(within_block.reshape(own_block.shape).any(axis=1))
        predictions = self.coefficients[targets] @ self.Z
        if chose_a_member.size:
            again = self._solve_again(targets[chose_a_member], own_block[chose_a_member])
            predictions[chose_a_member] = again @ self.Z
        return np.subtract(self.Z[targets], predictions, out=predictions)

    def _solve_again(self, targets: Indices, excluded: Indices) -> csr_array:
        problem = RegressionProblem(
            Z=self.Z,
            targets=targets,
            excluded=excluded,
            penalty=self._penalty,
        )
        with within("within blocks"):
            solved_again = self._solver(problem)
        self.gap = max(self.gap, solved_again.gap)
        self.n_iter = max(self.n_iter, solved_again.n_iter)
        return solved_again.coefficients
