from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt.graph._solvers._linear._direct._dissection_kernel import Dissection

def storage(tree: Dissection, n_extra: int) -> tuple[int, int, int]: ...
def eliminate(
    tree: Dissection, indptr: Ints, indices: Ints, weights: Floats, extra: Floats
) -> Floats: ...
