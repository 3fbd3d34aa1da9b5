"""The Hessian H of a working set, in two forms, and the choice between them.

Both can minimise the model g'd + d'Hd / 2 on a face: over the entries of d that are free, while the
others stay where they are.
"""

from typing import Protocol

import numpy as np
from scipy.linalg.lapack import dposv

from sklearn_graphopt._utils._typing import Floats, Mask
from sklearn_graphopt.laplacian._linalg._edges import Edges
from sklearn_graphopt.laplacian._problem._likelihood import Quadratic

# A factorisation takes time cubic in the edges, but does not mind ill-conditioning. Working sets up
# to the first size are always factorised, and up to the second once a step has failed.
_MAX_DIRECT_EDGES = 120
_MAX_DIRECT_EDGES_AFTER_FAILURE = 1000
# A step that needs more products than this is ill-conditioned, and needs accurate ones.
_FIRST_BUDGET = 300
# Each failure doubles the budget of products, up to this, which bounds the time of one step.
_MAX_BUDGET = 5000
# Rounding can make the matrix indefinite. Its diagonal is raised by the first of these shares that
# lets the factorisation succeed.
_RIDGES = (1e-13, 1e-9, 1e-5, 1e-1)


class Hessian(Protocol):
    """What the active set methods need of H."""

    diagonal: Floats

    @property
    def is_exhausted(self) -> bool:
        """Whether the budget of products is spent."""

    def renew_budget(self) -> None: ...

    def __matmul__(self, v: Floats) -> Floats: ...

    def minimise_on_face(self, step: Floats, gradient: Floats, free: Mask, target: float) -> None:
        """Move the free entries of `step` in place, and the model's `gradient` with them.

        It may stop once the sum of gradient^2 / diagonal over the free entries is within `target`.
        """


class HessianChooser:
    """Picks the form of each step's Hessian, and spends more on it once a step has failed."""

    def __init__(self) -> None:
        self._max_direct_edges = _MAX_DIRECT_EDGES
        self._budget = _FIRST_BUDGET

    def hessian(self, edges: Edges, R: Floats, quadratic: Quadratic | None) -> Hessian:
        """The Hessian on `edges` of -log det, given all resistances R, plus that of `quadratic`."""
        if len(edges) <= self._max_direct_edges:
            return _DirectHessian(edges, R, quadratic)
        return _IterativeHessian(edges, R, quadratic, self._budget)

    def increase_effort(self) -> None:
        self._max_direct_edges = _MAX_DIRECT_EDGES_AFTER_FAILURE
        self._budget = min(2 * self._budget, _MAX_BUDGET)


class _DirectHessian:
    """A dense matrix, which solves on a face by a Cholesky factorisation."""

    is_exhausted = False

    def __init__(self, edges: Edges, R: Floats, quadratic: Quadratic | None) -> None:
        self._matrix = edges.hessian_matrix(R)
        if quadratic is not None:
            self._matrix += quadratic.matrix(edges)
        self.diagonal = self._matrix.diagonal().copy()

    def renew_budget(self) -> None:
        """There is no budget to renew."""

    def __matmul__(self, v: Floats) -> Floats:
        return self._matrix @ v

    def minimise_on_face(self, step: Floats, gradient: Floats, free: Mask, target: float) -> None:
        if not free.any():
            return
        for ridge in _RIDGES:
            face = self._matrix[free][:, free]
            np.fill_diagonal(face, self.diagonal[free] * (1 + ridge))
            _, solution, failed = dposv(face.T, -gradient[free], lower=True, overwrite_a=True)
            if not failed:
                change = np.zeros_like(step)
                change[free] = solution
                step += change
                gradient += self._matrix @ change
                return


class _IterativeHessian:
    """An operator, which solves on a face by conjugate residuals within a budget of products."""

    def __init__(self, edges: Edges, R: Floats, quadratic: Quadratic | None, budget: int) -> None:
        self._edges = edges
        self._quadratic = quadratic
        self._budget = budget
        self._n_products = 0
        self._log_det_product = edges.hessian_operator(R, rough=budget <= _FIRST_BUDGET)
        self.diagonal = edges.hessian_diagonal(R)
        if quadratic is not None:
            self.diagonal += quadratic.diagonal(edges)

    @property
    def is_exhausted(self) -> bool:
        return self._n_products >= self._budget

    def renew_budget(self) -> None:
        self._n_products = 0

    def __matmul__(self, v: Floats) -> Floats:
        self._n_products += 1
        product = self._log_det_product(v)
        if self._quadratic is None:
            return product
        return product + self._quadratic.product(self._edges, v)

    def minimise_on_face(self, step: Floats, gradient: Floats, free: Mask, target: float) -> None:
        # The preconditioner is the inverse of the diagonal. Its zeros hold the other entries still.
        preconditioner = np.where(free, 1 / self.diagonal, 0.0)
        direction = np.zeros_like(step)
        H_direction = np.zeros_like(step)
        previous_curvature = 1.0
        while not self.is_exhausted:
            residual = preconditioner * gradient
            if not residual @ gradient > target:
                return
            H_residual = self @ residual
            curvature = float(residual @ H_residual)
            if not curvature > 0:
                return
            beta = curvature / previous_curvature
            direction *= beta
            direction -= residual
            H_direction *= beta
            H_direction -= H_residual
            del residual, H_residual  # On a dense graph, each is half an N-by-N array.
            length = curvature / ((preconditioner * H_direction) @ H_direction)
            step += length * direction
            gradient += length * H_direction
            previous_curvature = curvature
