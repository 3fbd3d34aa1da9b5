import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._typing import Floats, Indices, Mask

def chain_projection(z: Floats, x: Floats, links: Floats) -> Floats: ...
def group_projection(
    z: Floats, starts: Indices, increments: Floats, is_hyperedge: NDArray[np.uint8]
) -> Floats: ...
def disjoint_groups(n: int, starts: Indices, members: Indices, candidates: Indices) -> Mask: ...
