"""A Potts energy on a grid, and its result."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._solver import SolverResult
from sklearn_graphopt._utils._typing import Ints
from sklearn_graphopt.segmentation._solvers._image_cut._regions_kernel import (
    choose_costs,
    cut_edges,
)

Singles: TypeAlias = NDArray[np.float32]
Reals: TypeAlias = NDArray[np.floating[Any]]


@dataclass(frozen=True, kw_only=True)
class Problem:
    """Minimise sum_v D_v(x_v) + alpha * sum over edges w_uv [x_u != x_v].

    Attributes
    ----------
    candidates : ndarray of shape (n_places, n_pixels)
        The classes that the solvers offer each pixel, and -1 in a place that is not used. Any other
        class with a seed in the pixel's component costs as much as the dearest finite one of these.
    costs : ndarray of shape (n_places, n_pixels)
        Their costs D, of which one is finite. An unused place has `inf`.
    weights : ndarray of shape (n_pixels, n_steps)
        The weight w of the edge from v to v + offsets[k], or 0 where there is no edge. It has the
        type of `costs`.
    offsets : ndarray of shape (n_steps,)
        The steps to a pixel's later neighbours, in row-major order.
    alpha : float
        The weight of smoothness.
    """

    candidates: Ints
    costs: Reals
    weights: Reals
    offsets: Ints
    alpha: float

    def data_costs(self, labels: Ints) -> Reals:
        """The cost of each pixel's label."""
        chosen = np.empty(len(labels), dtype=self.costs.dtype)
        choose_costs(labels, self.candidates, self.costs, chosen)
        return chosen

    def energy(self, labels: Ints) -> float:
        _, weights = cut_edges(labels, self.weights, self.offsets)
        return float(self.data_costs(labels).sum(dtype=np.float64) + self.alpha * weights.sum())


@dataclass(frozen=True, kw_only=True)
class Result(SolverResult):
    """A labelling, whose energy is at most `gap` above the least.

    Attributes
    ----------
    labels : ndarray of shape (n_pixels,)
        The class of each pixel.
    energy : float
        Their energy.
    converged : bool
        Whether no move lowers it.
    """

    labels: Ints
    energy: float
    converged: bool = True
