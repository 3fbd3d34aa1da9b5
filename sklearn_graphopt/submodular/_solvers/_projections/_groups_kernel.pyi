import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._typing import Floats, Indices, Mask

def project_groups(
    z: Floats, starts: Indices, increments: Floats, is_hyperedge: NDArray[np.uint8]
) -> None: ...
def disjoint_groups(n: int, starts: Indices, members: Indices, candidates: Indices) -> Mask: ...
