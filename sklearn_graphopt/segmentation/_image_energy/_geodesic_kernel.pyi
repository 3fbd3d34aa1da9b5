import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._typing import Indices, Ints

MAX_LENGTH: int
UNREACHED: int

def add_seeds(
    lengths: NDArray[np.uint16], offsets: Ints, seeds: Indices, distances: NDArray[np.uint32]
) -> None: ...
def find_nearest_classes(
    lengths: NDArray[np.uint16],
    offsets: Ints,
    seeds: Indices,
    codes: Ints,
    classes: Ints,
    distances: NDArray[np.uint32],
) -> None: ...
