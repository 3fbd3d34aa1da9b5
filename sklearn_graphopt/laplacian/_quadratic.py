"""The Newton step: minimise g'd + d'Hd / 2 over d >= lower, by active set methods."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv

from sklearn_graphopt._utils._typing import Floats, Mask
from sklearn_graphopt.laplacian._edges import Edges
from sklearn_graphopt.laplacian._problem import Quadratic

_ROUNDS, _CAREFUL_ROUNDS = 12, 20
# A step that needs more products than this is ill-conditioned, and needs accurate ones.
PRODUCTS = 300


class Iterative:
    """Solves on a face by conjugate residuals, preconditioned by the diagonal."""

    def __init__(self, edges: Edges, R: Floats, extra: Quadratic | None, budget: int) -> None:
        self._edges, self._extra, self._budget = edges, extra, budget
        self._product = edges.hessian_operator(R, rough=budget <= PRODUCTS)
        self.diagonal = edges.hessian_diagonal(R)
        if extra is not None:
            self.diagonal += extra.diagonal(edges)
        self.n_products = 0

    def __matmul__(self, v: Floats) -> Floats:
        self.n_products += 1
        product = self._product(v)
        return product if self._extra is None else product + self._extra.product(self._edges, v)

    @property
    def exhausted(self) -> bool:
        return self.n_products >= self._budget

    def renew(self) -> None:
        self.n_products = 0

    def descend(self, step: Floats, gradient: Floats, free: Mask, target: float) -> None:
        """Move the free entries of `step`, and `gradient` with them, until its size is `target`."""
        weight = free / self.diagonal
        direction, product, previous = np.zeros_like(step), np.zeros_like(step), 1.0
        while not self.exhausted:
            residual = weight * gradient
            if not residual @ gradient > target:
                return
            image = self @ residual
            curvature = float(residual @ image)
            if not curvature > 0:
                return
            for conjugate, new in ((direction, residual), (product, image)):
                conjugate *= curvature / previous
                conjugate -= new
            del residual, image, new
            length = curvature / ((weight * product) @ product)
            step += length * direction
            gradient += length * product
            previous = curvature


class Direct:
    """Solves on a face by a Cholesky factorisation."""

    exhausted = False

    def __init__(self, edges: Edges, R: Floats, extra: Quadratic | None) -> None:
        self.matrix = edges.hessian_matrix(R)
        if extra is not None:
            self.matrix += extra.matrix(edges)
        self.diagonal = self.matrix.diagonal().copy()

    def __matmul__(self, v: Floats) -> Floats:
        return self.matrix @ v

    def renew(self) -> None:
        """There is no budget to renew."""

    def descend(self, step: Floats, gradient: Floats, free: Mask, target: float) -> None:
        if not free.any():
            return
        for ridge in (1e-13, 1e-9, 1e-5, 1e-1):  # rounding can make the matrix indefinite
            face = self.matrix[free][:, free]
            np.fill_diagonal(face, self.diagonal[free] * (1 + ridge))
            _, solution, failed = dposv(face.T, -gradient[free], lower=True, overwrite_a=True)
            if not failed:
                change = np.zeros_like(step)
                change[free] = solution
                step += change
                gradient += self.matrix @ change
                return


def bounded_step(H: Direct | Iterative, g: Floats, lower: Floats, accuracy: float) -> Floats:
    """A step that lowers the model, and shrinks its projected gradient by about `accuracy`."""
    model = _Model(H, g, lower)
    target = accuracy**2 * model.residual(np.zeros_like(g), g)
    step, finished = _primal_dual(model, target)
    if finished or (H.exhausted and step.any()):
        return step
    H.renew()
    return _primal(model, step, target)


@dataclass(frozen=True)
class _Model:
    H: Direct | Iterative
    g: Floats
    lower: Floats

    def gradient(self, step: Floats) -> Floats:
        return self.g + self.H @ step

    def value(self, step: Floats, gradient: Floats) -> float:
        return float(step @ self.g + step @ gradient) / 2

    def residual(self, step: Floats, gradient: Floats) -> float:
        """The squared norm of the projected gradient, in the metric of the diagonal."""
        moves = np.minimum(gradient / self.H.diagonal, step - self.lower)
        return float(np.square(moves, out=moves) @ self.H.diagonal)


def _primal_dual(model: _Model, target: float) -> tuple[Floats, bool]:
    """Fix and free many entries at once. This is fast, but can cycle on an ill-conditioned H."""
    H, lower = model.H, model.lower
    step, gradient = np.zeros_like(lower), model.g.copy()
    free, remaining = (lower < 0) | (gradient < 0), model.residual(step, gradient)
    best, least, settled = step.copy(), 0.0, False
    for _ in range(_ROUNDS):
        # While the face keeps changing, an accurate solve on it would be wasted.
        H.descend(step, gradient, free, target / 2 if settled else max(target / 2, remaining / 30))
        crossed = step < lower
        free = np.where(free, ~crossed, gradient < 0)
        settled = not crossed.any()
        if not settled:
            np.maximum(step, lower, out=step)
            gradient = model.gradient(step)
        value, remaining = model.value(step, gradient), model.residual(step, gradient)
        if value <= least:
            best[:], least = step, value
            if remaining <= target:
                return best, True
        if H.exhausted:
            break
    return best, False


def _primal(model: _Model, step: Floats, target: float) -> Floats:
    """Every move lowers the model, and entries are freed only once a face has been solved."""
    H, lower = model.H, model.lower
    gradient = model.gradient(step)
    free = (step > lower) | (gradient < 0)
    for _ in range(_CAREFUL_ROUNDS):
        if H.exhausted or model.residual(step, gradient) <= target:
            break
        goal, goal_gradient = step.copy(), gradient.copy()
        H.descend(goal, goal_gradient, free, target / 2)
        crossed = goal < lower
        if not crossed.any():
            step, gradient = goal, goal_gradient
            free |= gradient < 0
        elif (stuck := crossed & (step == lower)).any():
            free &= ~stuck
        else:
            step, gradient = _projected_search(model, step, gradient, goal - step)
            free &= step > lower
    return step


def _projected_search(
    model: _Model, step: Floats, gradient: Floats, direction: Floats
) -> tuple[Floats, Floats]:
    """Go as far as lowers the model, and at least to the first bound on the way."""
    falling = direction < 0
    first = ((model.lower - step)[falling] / direction[falling]).min() * (1 + 1e-12)
    value, length = model.value(step, gradient), 1.0
    while True:
        trial = np.maximum(step + length * direction, model.lower)
        gradient = model.gradient(trial)
        if length <= first or model.value(trial, gradient) < value:
            return trial, gradient
        length = max(length / 3, first) if length > 1e-4 else first
