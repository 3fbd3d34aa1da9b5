"""When a first-order method hands over to Newton's."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

from sklearn_graphopt._utils._progress import is_stopped
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.laplacian._problem import Solution

_Task = TypeVar("_Task")


@dataclass(frozen=True)
class Schedule:
    """Weights that span many decades can hold a first-order method up for millions of steps."""

    accelerate: bool
    first_order_iter: int
    max_iter: int

    def run(
        self,
        first_order: Callable[[_Task, float, int, bool], Solution],
        newton: Callable[[_Task, float, int, Floats], Solution],
        task: _Task,
        tol: float,
    ) -> Solution:
        first = first_order(task, tol, self.first_order_iter, self.accelerate)
        if first.gap <= tol or first.n_iter >= self.max_iter or is_stopped():
            return first
        second = newton(task, tol, self.max_iter - first.n_iter, first.weights)
        best = second if second.gap <= first.gap else first
        return replace(best, n_iter=first.n_iter + second.n_iter, n_newton_iter=second.n_iter)
