from sklearn_graphopt._utils._typing import Indices, Ints

class Dissection:
    order: Ints
    start: Ints
    n_children: Ints
    boundary: Ints
    boundary_start: Indices
    flops: float
    def __init__(
        self, indptr: Ints, indices: Ints, coordinates: Ints | None, budget: float
    ) -> None: ...
