from sklearn_graphopt._utils._typing import Floats, Ints

class ApproximateFactor:
    order: Ints
    def __init__(self, ends: Ints, weights: Floats, ground: Floats) -> None: ...
    def solve(self, X: Floats) -> None: ...

def laplacian_product(
    weights: Floats, indices: Ints, indptr: Ints, ground: Floats, X: Floats, out: Floats
) -> None: ...
