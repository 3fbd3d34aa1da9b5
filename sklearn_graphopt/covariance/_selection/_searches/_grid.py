"""The penalties that a search tries: their weights, the first grid, and where to refine it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_graphopt._utils._labels import check_frame_order
from sklearn_graphopt._utils._typing import Floats, Names
from sklearn_graphopt._utils._validation import check_integer, check_option, check_real, densify
from sklearn_graphopt.covariance._moments._input import check_alpha, check_penalty_matrix
from sklearn_graphopt.covariance._solvers._path import PathSolver

# The ratio of the highest penalty to the lowest, in a grid that is given only by its size.
_GRID_RANGE = 100
# A search may go on below that grid until the ratio is this. A correlation of 1 - 1e-6, beyond
# which columns count as duplicates, needs a penalty of that order.
_WIDEST_RANGE = 1e6
# No step is split once its penalties are this close, as the fits' errors then order the edges.
_CLOSEST_RATIO = 1.0001


def check_penalty_weights(
    weights: Any, p: int, penalize_diagonal: bool, names: Names
) -> Floats | None:
    """None, or an exactly symmetric p by p matrix with values in [0, inf]."""
    if weights is None:
        return None
    check_frame_order(weights, names, "penalty_weights")
    matrix = check_penalty_matrix(densify(weights, "penalty_weights"), p, "penalty_weights")
    if penalize_diagonal and np.isinf(matrix.diagonal()).any():
        raise ValueError(
            "penalty_weights is infinite on the diagonal, where a precision cannot be zero. Make "
            "it finite there, or set penalize_diagonal=False."
        )
    return matrix


@dataclass(frozen=True)
class Grid:
    """Decreasing penalties, geometric unless they were listed. A search adds to an open grid."""

    alphas: Floats
    is_listed: bool
    is_open: bool = False

    @classmethod
    def for_search(cls, alphas: Any, S: Floats, path: PathSolver, *, auto_size: int) -> "Grid":
        """As `of`, but `alphas` may also be "auto", for an open grid of `auto_size` penalties."""
        if not isinstance(alphas, str):
            return cls.of(alphas, S, path)
        check_option(alphas, "alphas", ("auto",))
        return replace(cls.of(auto_size, S, path), is_open=True)

    @classmethod
    def of(cls, alphas: Any, S: Floats, path: PathSolver) -> "Grid":
        """`alphas` lists the penalties, or is the number to space from the largest useful one."""
        if not isinstance(alphas, Iterable):
            size = check_integer(alphas, "alphas", 2)
            highest = path.largest_useful_alpha(S)
            return cls(np.geomspace(highest, highest / _GRID_RANGE, size), is_listed=False)
        penalties = [check_real(alpha, "alpha", closed="right") for alpha in alphas]
        if not penalties:
            raise ValueError("alphas is empty: give at least one penalty.")
        check_alpha(max(penalties), len(S), path.penalize_diagonal)
        return cls(np.sort(penalties)[::-1], is_listed=True)

    @property
    def ratio(self) -> float:
        """Of each penalty of a geometric grid to the next."""
        return _GRID_RANGE ** (1 / (len(self.alphas) - 1))

    def extended(self) -> list[float]:
        """The penalties, and after those of an open grid its continuation."""
        if not self.is_open:
            return self.alphas.tolist()
        n_more = round(np.log(_WIDEST_RANGE / _GRID_RANGE) / np.log(self.ratio))
        more = self.alphas[-1] / self.ratio ** np.arange(1, n_more + 1)
        return self.alphas.tolist() + more.tolist()


def midway(higher: float, lower: float) -> float:
    """The geometric mean, in a form that cannot overflow."""
    return lower * (higher / lower) ** 0.5


def can_split(higher: float, lower: float) -> bool:
    return higher > _CLOSEST_RATIO * lower
