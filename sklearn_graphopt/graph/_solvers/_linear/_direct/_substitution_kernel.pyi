from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt.graph._solvers._linear._direct._dissection_kernel import Dissection

class Substitution:
    def __init__(self, tree: Dissection) -> None: ...
    def forward(
        self, first_front: int, end_front: int, factor: Floats, rows: Ints, X: Floats
    ) -> None: ...
    def backward(
        self, first_front: int, end_front: int, factor: Floats, rows: Ints, X: Floats
    ) -> None: ...
