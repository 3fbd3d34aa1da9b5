import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._typing import Floats, Indices, Ints

BLOCKED: int

class Forest:
    total_length: float
    def plant(self, seeds: Indices) -> None: ...
    def grow(self, max_nodes: int) -> int: ...

class GraphForest(Forest):
    def __init__(
        self, codes: Ints, indptr: Ints, indices: Ints, rows: Ints, lengths: Floats, links: Ints
    ) -> None: ...

class GridForest(Forest):
    def __init__(
        self,
        codes: Ints,
        colours: Floats,
        reversed_shape: NDArray[np.uintc],
        offsets: Indices,
        exits: NDArray[np.uint64],
        step_lengths: Floats,
    ) -> None: ...
