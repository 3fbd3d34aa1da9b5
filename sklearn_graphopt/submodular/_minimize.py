"""The functions that solve one problem on a submodular function."""

from typing import Any

import numpy as np

from sklearn_graphopt.submodular import _tasks
from sklearn_graphopt.submodular._functions._base import SubmodularFunction, terms_of
from sklearn_graphopt.submodular._functions._checks import check_vector
from sklearn_graphopt.submodular._options import Options
from sklearn_graphopt.submodular._results import (
    MinimumResult,
    PartitionResult,
    PathResult,
    ProximalResult,
    RatioResult,
)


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
    result, convergence = _tasks.find_minimum(terms_of(function), Options(solver, tol, max_iter))
    convergence.warn_unless_converged()
    return result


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

    Examples
    --------
    >>> from sklearn_graphopt.submodular import HypergraphCut, Modular, minimize_ratio
    >>> result = minimize_ratio(Modular([-4, -2, 3]) + HypergraphCut([[0, 1]], n=3, weights=2))
    >>> result.mask.tolist(), result.value
    ([True, True, False], -3.0)
    """
    result, convergence = _tasks.find_ratio(terms_of(function), Options(solver, tol, max_iter))
    convergence.warn_unless_converged()
    return result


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

    Examples
    --------
    >>> from sklearn_graphopt.submodular import GraphCut, Modular, minimizer_path
    >>> path = minimizer_path(Modular([-4, 0]) + GraphCut([[0, 1], [1, 0]]))
    >>> path.alphas.round(6).tolist(), path.mask(2.0).tolist()
    ([3.0, 1.0], [True, False])
    """
    result, convergence = _tasks.find_path(terms_of(function), Options(solver, tol, max_iter))
    convergence.warn_unless_converged()
    return result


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

    Examples
    --------
    >>> from sklearn_graphopt.submodular import GraphCut, proximal_point
    >>> proximal_point(GraphCut([[0, 1], [1, 0]]), z=[4, 0]).x.round(6).tolist()
    [3.0, 1.0]
    """
    terms = terms_of(function)
    target = np.zeros(terms.n) if z is None else check_vector(z, "z", terms.n)
    result, convergence = _tasks.find_proximal_point(terms, target, Options(solver, tol, max_iter))
    convergence.warn_unless_converged()
    return result


def log_partition_bounds(
    function: SubmodularFunction,
    solver: str = "auto",
    *,
    tol: float = 1e-12,
    max_iter: int | None = None,
) -> PartitionResult:
    """Bound the normaliser of P(S) = exp(-F(S)) / Z, and approximate its marginals.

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

    References
    ----------
    Djolonga and Krause (2015), "Scalable variational inference in log-supermodular models".

    Examples
    --------
    >>> from sklearn_graphopt.submodular import GraphCut, Modular, log_partition_bounds
    >>> result = log_partition_bounds(Modular([-4, 0]) + GraphCut([[0, 1], [1, 0]]))
    >>> round(result.upper_bound, 3), result.marginals.round(2).tolist()
    (4.362, [0.95, 0.73])
    """
    result, convergence = _tasks.find_partition_bounds(
        terms_of(function), Options(solver, tol, max_iter)
    )
    convergence.warn_unless_converged()
    return result
