"""What both ways to the cut are told, and what they answer."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.typing import NDArray

from sklearn_graphopt._utils._typing import Floats


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The checked parameters of `GraphCutSegmenter`. None leaves the choice to the cut.

    Attributes
    ----------
    alpha, beta, colour_weight, geodesic_weight, connected
        As in the estimator.
    table : ndarray of shape (n_classes, n_classes), or None
        The cost of each pair of classes. None is 1 for any change.
    unary : ndarray of shape (n_rows, n_classes), or None
        The user's data costs.
    has_global_weights : bool
        Whether a picture's edges have the weights of `grid_graph`.
    n_threads : int
        For a cut between two classes on a picture.
    """

    alpha: float | None
    beta: float
    colour_weight: float
    geodesic_weight: float
    connected: bool | None
    table: Floats | None
    unary: Floats | None
    has_global_weights: bool
    n_threads: int


class Labelling(NamedTuple):
    """The code of each row, with the estimator's `energy_`, `lower_bound_` and `is_optimal_`."""

    codes: NDArray[Any]
    energy: float
    lower_bound: float
    is_optimal: bool
