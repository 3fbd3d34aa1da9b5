import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._typing import Floats, Indices, Ints

class Greedy:
    def __init__(
        self,
        weights: Floats,
        indices: Ints,
        indptr: Ints,
        starts: Indices,
        members: Indices,
        increments: Floats,
    ) -> None: ...
    def gains(self, order: Indices, wanted: NDArray[np.uint8] | None = None) -> Floats: ...
    def value(self, inside: NDArray[np.uint8]) -> float: ...
