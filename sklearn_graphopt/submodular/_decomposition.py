"""The minimum-norm point of a sum, from projections on the base polytopes of its parts.

The task is to find the closest points of two sets: the product of the parts' polytopes, and the
subspace where the parts and the modular term sum to zero. See Jegelka, Bach and Sra, "Reflection
methods for user-friendly submodular optimization". The two faster methods take the first part out
of the product, and fit it exactly to the sum of the rest.
"""

from collections.abc import Iterator

import numpy as np

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.submodular._oracle import Oracle
from sklearn_graphopt.submodular._parts import Part, split
from sklearn_graphopt.submodular._projection_kernel import (
    add_at,
    climb,
    extrapolate,
    gather_difference,
)


def decompose(oracle: Oracle, offset: Floats, method: str) -> Iterator[Floats]:
    """Points s of the centred base polytope that approach the minimiser of |offset + s|."""
    parts, modular = split(oracle), offset - offset.mean() - oracle.centre
    if len(parts) < 2:
        sums = iter([_Product(parts, oracle.n).project(modular)])
    else:
        sums = METHODS[method](parts, modular)
    return (total - oracle.centre for total in sums)


class _Product:
    """A point of each part's polytope. On a large image, new arrays cost as much as projections."""

    def __init__(self, parts: list[Part], n: int) -> None:
        self._parts, self._n = parts, n
        self.points = [np.zeros(len(part.elements)) for part in parts]

    def project(self, pull: Floats, starts: list[Floats] | None = None) -> Floats:
        """Move each point to the projection of its start, or of 0, less the pull. Sum them."""
        total = np.zeros(self._n)
        if starts is None:
            starts = self.points
            for point in starts:
                point[:] = 0
        for (elements, project), start, point in zip(self._parts, starts, self.points, strict=True):
            gather_difference(start, pull, elements, point)
            project(point)
            add_at(total, elements, point)
        return total


def alternate(parts: list[Part], modular: Floats) -> Iterator[Floats]:
    """Project on the subspace, by taking an equal share of y from each part; then on the parts."""
    product, total = _Product(parts, len(modular)), np.zeros(len(modular))
    while True:
        yield (total := product.project((modular + total) / len(parts), product.points))


def reflect(parts: list[Part], modular: Floats) -> Iterator[Floats]:
    """Douglas-Rachford: average a point with its reflection in one set and then the other.

    That point is always the parts' last projections less one shared pull, so only those are kept.
    """
    n, n_rest = len(modular), len(parts) - 1
    first, rest = _Product(parts[:1], n), _Product(parts[1:], n)
    total, pull = np.zeros((2, n))
    while True:
        before, total = total, rest.project(pull, rest.points)
        reflected = modular + 2 * total - before + n_rest * pull
        fitted = first.project(reflected)
        yield total + fitted
        pull = (reflected + fitted) / n_rest


def accelerate(parts: list[Part], modular: Floats) -> Iterator[Floats]:
    """Alternating projections with momentum, which is dropped whenever it points uphill.

    See Chambolle and Pock, "A remark on accelerated block coordinate descent for computing the
    proximity operators of a sum of convex functions".
    """
    n, n_rest = len(modular), len(parts) - 1
    first, rest = _Product(parts[:1], n), _Product(parts[1:], n)
    ahead, last = ([point.copy() for point in rest.points] for _ in range(2))
    y, total, age = modular.copy(), np.zeros(n), 0
    while True:
        fitted = first.project(y)
        y += fitted
        y /= n_rest
        last, rest.points = rest.points, last
        before, total = total, rest.project(y, ahead)
        yield np.add(total, fitted, out=fitted)
        triples = list(zip(ahead, rest.points, last, strict=True))
        age = 0 if sum(climb(*triple) for triple in triples) > 0 else age + 1
        for out, now, earlier in [*triples, (y, total, before)]:
            extrapolate(now, earlier, age / (age + 3), out)
        y += modular


METHODS = {"accelerated": accelerate, "reflections": reflect, "alternating": alternate}
