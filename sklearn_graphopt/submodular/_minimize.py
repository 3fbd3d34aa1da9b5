"""The functions that solve one problem on a submodular function."""

from typing import Any

import numpy as np

from sklearn_graphopt.submodular import _tasks
from sklearn_graphopt.submodular._functions import SubmodularFunction, check_vector, terms_of
from sklearn_graphopt.submodular._results import (
    MinimumResult,
    PartitionResult,
    PathResult,
    ProximalResult,
    RatioResult,
)
from sklearn_graphopt.submodular._solve import Options


def minimize_submodular(
    function: SubmodularFunction,
    solver: str = "auto",
    *,
    tol: float = 1e-12,
    max_iter: int | None = None,
) -> MinimumResult:
    """Find a set of least value, with a proof.

    Parameters
    ----------
    function : SubmodularFunction
        F.
    solver : str, default="auto"
        "max_flow" takes cuts and modular terms. "min_norm" is the Fujishige-Wolfe algorithm.
        "accelerated", "reflections" and "alternating" decompose a sum into simple parts. "auto"
        takes a flow where it can, "min_norm" for callables and small sums, and "accelerated" for
        the rest.
    tol : float, default=1e-12
        The duality gap at which to stop, as a share of the size of the terms that are not modular.
    max_iter : int, default=None
        The most iterations. None means 1000 + 200 n major cycles, or 20,000 rounds of projections.

    Returns
    -------
    result : MinimumResult
        With `mask`, `value`, `lower_bound` and `is_optimal`.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_graphopt.submodular import SetFunction, minimize_submodular
    >>> profit = np.array([3.0, 2.0, 0.1, 1.0])
    >>> F = SetFunction(lambda S: 2 * np.sqrt(S.sum()) - profit[S].sum(), n=4)
    >>> result = minimize_submodular(F)
    >>> result.mask.tolist(), round(result.value, 4), result.is_optimal
    ([True, True, False, True], -2.5359, True)
    """
    return _tasks.find_minimum(terms_of(function), Options(solver, tol, max_iter))


def minimize_ratio(
    function: SubmodularFunction,
    solver: str = "auto",
    *,
    tol: float = 1e-12,
    max_iter: int | None = None,
) -> RatioResult:
    """Find a set, not empty, of least F(S) / |S|. F of the empty set must not be negative.

    Parameters
    ----------
    function : SubmodularFunction
        F.
    solver : str, default="auto"
        "max_flow" takes cuts and modular terms. "min_norm" is the Fujishige-Wolfe algorithm.
        "accelerated", "reflections" and "alternating" decompose a sum into simple parts. "auto"
        takes a flow where it can, "min_norm" for callables and small sums, and "accelerated" for
        the rest.
    tol : float, default=1e-12
        The duality gap at which to stop, as a share of the size of the terms that are not modular.
    max_iter : int, default=None
        The most iterations. None means 1000 + 200 n major cycles, or 20,000 rounds of projections.

    Returns
    -------
    result : RatioResult
        With `mask`, `value`, `lower_bound` and `is_optimal`.
    """
    return _tasks.find_ratio(terms_of(function), Options(solver, tol, max_iter))


def minimizer_path(
    function: SubmodularFunction,
    solver: str = "auto",
    *,
    tol: float = 1e-12,
    max_iter: int | None = None,
) -> PathResult:
    """Minimise F(S) + alpha |S| for every alpha at once.

    Parameters
    ----------
    function : SubmodularFunction
        F.
    solver : str, default="auto"
        "max_flow" takes cuts and modular terms. "min_norm" is the Fujishige-Wolfe algorithm.
        "accelerated", "reflections" and "alternating" decompose a sum into simple parts. "auto"
        takes a flow where it can, "min_norm" for callables and small sums, and "accelerated" for
        the rest.
    tol : float, default=1e-12
        The duality gap at which to stop, as a share of the size of the terms that are not modular.
    max_iter : int, default=None
        The most iterations. None means 1000 + 200 n major cycles, or 20,000 rounds of projections.

    Returns
    -------
    path : PathResult
        With the breakpoints `alphas`; and `mask`, `value` and `lower_bound` as functions of alpha.
    """
    return _tasks.find_path(terms_of(function), Options(solver, tol, max_iter))


def proximal_point(
    function: SubmodularFunction,
    z: Any = None,
    solver: str = "auto",
    *,
    tol: float = 1e-12,
    max_iter: int | None = None,
) -> ProximalResult:
    """Minimise f(x) + 0.5 |x - z|^2, where f is the Lovasz extension of F.

    For a graph cut this is total variation denoising. At z = 0, the result's `base_point` is the
    minimum-norm point of the base polytope, and `x` is minus that.

    Parameters
    ----------
    function : SubmodularFunction
        F.
    z : array-like of shape (n,), default=None
        None means zero.
    solver : str, default="auto"
        "max_flow" takes cuts and modular terms. "min_norm" is the Fujishige-Wolfe algorithm.
        "accelerated", "reflections" and "alternating" decompose a sum into simple parts. "auto"
        takes a flow where it can, "min_norm" for callables and small sums, and "accelerated" for
        the rest.
    tol : float, default=1e-12
        The duality gap at which to stop, as a share of the size of the terms that are not modular.
    max_iter : int, default=None
        The most iterations. None means 1000 + 200 n major cycles, or 20,000 rounds of projections.

    Returns
    -------
    result : ProximalResult
        With `x`, `base_point`, `value`, `lower_bound` and `dual_gap`.
    """
    terms = terms_of(function)
    target = np.zeros(terms.n) if z is None else check_vector(z, "z", terms.n)
    return _tasks.find_proximal_point(terms, target, Options(solver, tol, max_iter))


def log_partition_bounds(
    function: SubmodularFunction,
    solver: str = "auto",
    *,
    tol: float = 1e-12,
    max_iter: int | None = None,
) -> PartitionResult:
    """Bound the normaliser of P(S) = exp(-F(S)) / Z, and approximate its marginals.

    The method is that of Djolonga and Krause, "Scalable variational inference in log-supermodular
    models".

    Parameters
    ----------
    function : SubmodularFunction
        F.
    solver : str, default="auto"
        "max_flow" takes cuts and modular terms. "min_norm" is the Fujishige-Wolfe algorithm.
        "accelerated", "reflections" and "alternating" decompose a sum into simple parts. "auto"
        takes a flow where it can, "min_norm" for callables and small sums, and "accelerated" for
        the rest.
    tol : float, default=1e-12
        The duality gap at which to stop, as a share of the size of the terms that are not modular.
    max_iter : int, default=None
        The most iterations. None means 1000 + 200 n major cycles, or 20,000 rounds of projections.

    Returns
    -------
    result : PartitionResult
        With `upper_bound` and `lower_bound` on log Z, and `marginals`.
    """
    return _tasks.find_partition_bounds(terms_of(function), Options(solver, tol, max_iter))
