"""The Newton step: minimise the model g'd + d'Hd / 2 over d >= lower, by active set methods.

Each round holds some entries of d at their bounds, minimises over the others, which are free, and
then revises that choice. The primal-dual method is tried first. The primal method is slower, but
cannot cycle, and goes on if the first has not finished.
"""

from dataclasses import dataclass

import numpy as np

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.laplacian._solvers._newton._hessian import Hessian

# The most rounds of each method. Any step that lowers the model serves, so these only trade the
# time of one Newton step against their number.
_PRIMAL_DUAL_ROUNDS = 12
_PRIMAL_ROUNDS = 20
# A face is solved to this share of the target, which leaves the rest for the entries at bounds.
_FACE_SHARE = 0.5
# While the face keeps changing, an accurate solve on it would be wasted. The squared residual then
# need only fall by this factor.
_UNSETTLED_REDUCTION = 30
# The projected search divides its length by the first number. From the second down, it goes
# straight to the first bound, since each trial costs a product with H.
_BACKTRACKING_DIVISOR = 3
_MIN_BACKTRACKING_LENGTH = 1e-4
# It goes this factor beyond that bound, so that rounding cannot leave the entry just short of it.
_BOUND_OVERSHOOT = 1 + 1e-12


def bounded_step(H: Hessian, g: Floats, lower: Floats, accuracy: float) -> Floats:
    """A step that lowers the model, and shrinks its projected gradient by about `accuracy`."""
    model = _Model(H, g, lower)
    target = accuracy**2 * model.residual(np.zeros_like(g), g)
    step, reached_target = _primal_dual_active_set(model, target)
    if reached_target or (H.is_exhausted and step.any()):
        return step
    H.renew_budget()
    return _primal_active_set(model, step, target)


@dataclass(frozen=True)
class _Model:
    """The quadratic and its bounds. A `gradient` that is passed in must be that at `step`."""

    H: Hessian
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


def _primal_dual_active_set(model: _Model, target: float) -> tuple[Floats, bool]:
    """Fix and free many entries at once. This is fast, but can cycle on an ill-conditioned H.

    Returns the step with the lowest value, and whether its residual is within `target`.
    """
    step = np.zeros_like(model.lower)
    gradient = model.g.copy()
    free = (model.lower < 0) | (gradient < 0)
    residual = model.residual(step, gradient)
    best_step = step.copy()
    best_value = 0.0
    is_face_settled = False
    for _ in range(_PRIMAL_DUAL_ROUNDS):
        face_target = _FACE_SHARE * target
        if not is_face_settled:
            face_target = max(face_target, residual / _UNSETTLED_REDUCTION)
        model.H.minimise_on_face(step, gradient, free, face_target)

        # Fix the free entries that crossed their bounds, and free the fixed ones that should rise.
        crossed = step < model.lower
        free = np.where(free, ~crossed, gradient < 0)
        is_face_settled = not crossed.any()
        if not is_face_settled:
            np.maximum(step, model.lower, out=step)
            gradient = model.gradient(step)

        value = model.value(step, gradient)
        residual = model.residual(step, gradient)
        if value <= best_value:
            best_step[:] = step
            best_value = value
            if residual <= target:
                return best_step, True
        if model.H.is_exhausted:
            break
    return best_step, False


def _primal_active_set(model: _Model, step: Floats, target: float) -> Floats:
    """Go on from a feasible step, by moves that all lower the model.

    Entries are freed only once a face has been solved.
    """
    gradient = model.gradient(step)
    free = (step > model.lower) | (gradient < 0)
    for _ in range(_PRIMAL_ROUNDS):
        if model.H.is_exhausted or model.residual(step, gradient) <= target:
            break
        minimiser = step.copy()
        minimiser_gradient = gradient.copy()
        model.H.minimise_on_face(minimiser, minimiser_gradient, free, _FACE_SHARE * target)
        crossed = minimiser < model.lower
        blocked = crossed & (step == model.lower)
        if not crossed.any():
            step = minimiser
            gradient = minimiser_gradient
            free |= gradient < 0
        elif blocked.any():
            # These entries would leave their bounds on the wrong side at once.
            free &= ~blocked
        else:
            step, gradient = _projected_search(model, step, gradient, minimiser - step)
            free &= step > model.lower
    return step


def _projected_search(
    model: _Model, step: Floats, gradient: Floats, direction: Floats
) -> tuple[Floats, Floats]:
    """Go as far along `direction` as lowers the model, and at least to the first bound on the way.

    Entries stop at their bounds. Returns the new step and its gradient.
    """
    falling = direction < 0
    to_first_bound = ((model.lower - step)[falling] / direction[falling]).min() * _BOUND_OVERSHOOT
    value = model.value(step, gradient)
    length = 1.0
    while True:
        trial = np.maximum(step + length * direction, model.lower)
        gradient = model.gradient(trial)
        if length <= to_first_bound or model.value(trial, gradient) < value:
            return trial, gradient
        if length > _MIN_BACKTRACKING_LENGTH:
            length = max(length / _BACKTRACKING_DIVISOR, to_first_bound)
        else:
            length = to_first_bound
