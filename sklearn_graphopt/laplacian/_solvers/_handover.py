"""A first-order method, which Newton's method finishes if it is slow.

Weights that span many decades can hold a first-order method up for millions of steps.
"""

from collections.abc import Callable
from functools import partial

from sklearn_graphopt._utils._solver import hand_over
from sklearn_graphopt.laplacian._problem._eigensubspace import EigensubspaceProblem
from sklearn_graphopt.laplacian._problem._likelihood import Problem
from sklearn_graphopt.laplacian._problem._result import Result


def solve_by_first_order_then_newton(
    problem: Problem | EigensubspaceProblem,
    *,
    tol: float,
    max_iter: int,
    first_order: Callable[..., Result],
    newton: Callable[..., Result],
    newton_after: int | None,
    handover: bool,
) -> Result:
    """Give `first_order` up to `newton_after` iterations, and `newton` the rest.

    If `newton_after` is None or `handover` is false, `first_order` runs alone.
    """
    if newton_after is None or not handover:
        return first_order(problem, tol=tol, max_iter=max_iter)
    first = first_order(problem, tol=tol, max_iter=min(max_iter, newton_after))
    if first.gap <= tol:
        return first
    finish = partial(newton, problem, tol=tol, start=first.weights)
    return hand_over(first, "newton", finish, max_iter - first.n_iter)
