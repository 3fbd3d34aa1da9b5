"""The Fujishige-Wolfe algorithm in plain NumPy: the reference for the tests and the benchmarks.

It takes a vectorised greedy oracle, and solves each affine problem from scratch.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import isotonic_regression

Floats = NDArray[np.float64]
Greedy = Callable[[Any], Floats]


def plain_greedy(
    modular: Floats, ends: Any, weights: Floats, group_of: Any = None, increments: Any = None
) -> Greedy:
    """For a cut, a modular term and, on each of disjoint groups, one concave function."""
    n = len(modular)

    def greedy(order: Any) -> Floats:
        rank = np.empty(n, dtype=int)
        rank[order] = np.arange(n)
        signed = np.where(rank[ends[:, 0]] < rank[ends[:, 1]], weights, -weights)
        vertex = modular + np.bincount(ends[:, 0], signed, n) - np.bincount(ends[:, 1], signed, n)
        if group_of is not None:
            by_group = order[np.argsort(group_of[order], kind="stable")]
            groups = group_of[by_group]
            vertex[by_group] += increments[np.arange(n) - np.searchsorted(groups, groups)]
        return vertex

    return greedy


def proximal_gap(greedy: Greedy, x: Floats, y: Floats) -> float:
    """f(x) + |x|^2 / 2 + |y|^2 / 2, for y in the base polytope."""
    return float((greedy(np.argsort(-x)) - y) @ x + (x + y) @ (x + y) / 2)


def plain_wolfe(greedy: Greedy, n: int, minimize: bool, tol: float) -> tuple[Floats, Floats]:
    """Return a point of the base polytope, and the best proximal point that is sorted as it is.

    `tol` bounds the duality gap of the minimising set, or else of the proximal point.
    """
    corral, weights, x = greedy(np.arange(n))[None], np.ones(1), np.empty(n)
    while True:
        y = weights @ corral
        order = np.argsort(y)
        vertex = greedy(order)
        x[order] = -isotonic_regression(vertex[order]).x
        if minimize:
            gap = min(0.0, np.cumsum(vertex[order]).min()) - np.minimum(y, 0).sum()
        else:
            gap = (vertex - y) @ x + (x + y) @ (x + y) / 2
        if gap <= tol:
            return y, x
        corral, weights = np.vstack([corral, vertex]), np.append(weights, 0)
        while True:
            affine = np.linalg.solve(corral @ corral.T + 1, np.ones(len(corral)))
            affine /= affine.sum()
            if (affine > 0).all():
                weights = affine
                break
            shrinking = np.flatnonzero(affine <= 0)
            lengths = weights[shrinking] / (weights - affine)[shrinking]
            weights += lengths.min() * (affine - weights)
            gone = shrinking[lengths.argmin()]
            corral, weights = np.delete(corral, gone, axis=0), np.delete(weights, gone)
