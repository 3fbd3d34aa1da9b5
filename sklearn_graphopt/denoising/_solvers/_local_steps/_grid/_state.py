"""The arrays that the kernels work on, in the layout of a `Lattice` and in either precision."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sklearn_graphopt._utils._typing import Floats

# A projection in float32 may overshoot by this many roundings, and by half of one for each flow that
# shares the norm. That counts the roundings of alpha itself and of a mean of iterates.
_N_ROUNDINGS = 5


@dataclass
class Data:
    """A problem, with the range of each channel."""

    y: NDArray[Any]
    mass: NDArray[Any]
    alpha: NDArray[Any]
    low: Floats
    high: Floats


@dataclass
class State(Data):
    """A problem, whose y is padded, with its iterates and steps.

    Attributes
    ----------
    change : ndarray of shape (n_channels, n_rows, length)
        The primal iterate, x - y.
    extrapolated : ndarray of that shape
        What a primal step passes to the dual step.
    flow : ndarray of shape (n_steps, n_channels, n_rows, length)
        The dual iterate.
    force, per_mass, per_force
        As in a `Stiffness`.
    sigma : ndarray of shape (1, n_rows, length)
        The dual step of the flows that leave each pixel.
    is_uniform : bool
        Whether all pixels have the same mass, alpha, force and sigma.
    """

    change: NDArray[Any]
    extrapolated: NDArray[Any]
    flow: NDArray[Any]
    force: NDArray[Any]
    sigma: NDArray[Any]
    is_uniform: bool
    per_mass: float = 0.0
    per_force: float = 0.0


def safe_radius(alpha: Floats, n_in_norm: int, dtype: DTypeLike) -> NDArray[Any]:
    """A radius to project on in that type, such that the flows end within alpha in float64."""
    if dtype == np.float64:
        return alpha
    if n_in_norm > 1:
        rounding = float(np.finfo(np.float32).eps) / 2
        alpha = alpha * (1 - (_N_ROUNDINGS + n_in_norm / 2) * rounding)
    radius = np.asarray(alpha, dtype)
    return np.where(radius > alpha, np.nextafter(radius, np.float32(0)), radius)
