import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt.graph._solvers._linear._direct._dissection_kernel import Dissection

class Elimination:
    def __init__(
        self, tree: Dissection, indptr: Ints, indices: Ints, weights: Floats, n_extra: int
    ) -> None: ...
    def factorise(
        self,
        first_front: int,
        end_front: int,
        children: list[tuple[int, Floats]],
        ground: Floats,
        is_held: NDArray[np.uint8],
        factor: Floats,
    ) -> Floats: ...

def storage(tree: Dissection, n_extra: int) -> tuple[int, int, int]: ...
def eliminate(
    tree: Dissection, indptr: Ints, indices: Ints, weights: Floats, extra: Floats
) -> Floats: ...
def subtree_starts(n_children: Ints) -> Ints: ...
