"""The minimum-norm point of a sum, from projections on the base polytopes of its parts.

The task is to find the closest points of two sets: the product of the parts' polytopes, and the
subspace where the parts and the modular term sum to zero. See Jegelka, Bach and Sra, "Reflection
methods for user-friendly submodular optimization". The two faster methods take the first part out
of the product, and fit it exactly to the sum of the rest.
"""

from collections.abc import Iterator

import numpy as np

from sklearn_graphopt._typing import Floats
from sklearn_graphopt.submodular._oracle import Oracle
from sklearn_graphopt.submodular._parts import Part, split


def decompose(oracle: Oracle, offset: Floats, method: str) -> Iterator[Floats]:
    """Points s of the centred base polytope that approach the minimiser of |offset + s|."""
    parts, modular = split(oracle), offset - offset.mean() - oracle.centre
    if len(parts) < 2:
        sums = iter([_project(parts[0], -modular) if parts else np.zeros(oracle.n)])
    else:
        sums = METHODS[method](parts, modular)
    return (total - oracle.centre for total in sums)


def _project(part: Part, z: Floats) -> Floats:
    projection = np.zeros(len(z))
    projection[part.elements] = part.project(z[part.elements])
    return projection


def _project_all(parts: list[Part], points: list[Floats], pull: Floats) -> list[Floats]:
    """Each part's point, less the pull that all share, projected on that part's polytope."""
    pairs = zip(parts, points, strict=True)
    return [project(point - pull[elements]) for (elements, project), point in pairs]


def _total(parts: list[Part], points: list[Floats], n: int) -> Floats:
    total = np.zeros(n)
    for part, point in zip(parts, points, strict=True):
        total[part.elements] += point
    return total


def _origin(parts: list[Part], n: int) -> tuple[list[Floats], Floats]:
    total = np.zeros(n)
    return [np.zeros_like(total[part.elements]) for part in parts], total


def alternate(parts: list[Part], modular: Floats) -> Iterator[Floats]:
    """Project on the subspace, by taking an equal share of y from each part; then on the parts."""
    points, total = _origin(parts, len(modular))
    while True:
        points = _project_all(parts, points, (modular + total) / len(parts))
        total = _total(parts, points, len(modular))
        yield total


def reflect(parts: list[Part], modular: Floats) -> Iterator[Floats]:
    """Douglas-Rachford: average a point with its reflection in one set and then the other.

    That point is always the parts' last projections less one shared pull, so only those are kept.
    """
    first, *rest = parts
    points, total = _origin(rest, len(modular))
    pull = np.zeros(len(modular))
    while True:
        points, before = _project_all(rest, points, pull), total
        total = _total(rest, points, len(modular))
        reflected = modular + 2 * total - before + len(rest) * pull
        fitted = _project(first, -reflected)
        yield total + fitted
        pull = (reflected + fitted) / len(rest)


def accelerate(parts: list[Part], modular: Floats) -> Iterator[Floats]:
    """Alternating projections with momentum, which is dropped whenever it points uphill.

    See Chambolle and Pock, "A remark on accelerated block coordinate descent for computing the
    proximity operators of a sum of convex functions".
    """
    first, *rest = parts
    points, total = _origin(rest, len(modular))
    ahead, y, age = points, modular, 0
    while True:
        fitted = _project(first, -y)
        new = _project_all(rest, ahead, (y + fitted) / len(rest))
        before, total = total, _total(rest, new, len(modular))
        yield total + fitted
        moves = [now - last for now, last in zip(new, points, strict=True)]
        uphill = sum((a - b) @ move for a, b, move in zip(ahead, new, moves, strict=True)) > 0
        age = 0 if uphill else age + 1
        momentum = age / (age + 3)
        points, ahead = new, [now + momentum * move for now, move in zip(new, moves, strict=True)]
        y = modular + total + momentum * (total - before)


METHODS = {"accelerated": accelerate, "reflections": reflect, "alternating": alternate}
