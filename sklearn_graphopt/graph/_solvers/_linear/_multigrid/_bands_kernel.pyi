import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._typing import Floats, Indices

def find_degrees(
    offsets: Indices,
    bands: Floats | NDArray[np.float32],
    ground: Floats,
    total: Floats,
    start: int,
    stop: int,
) -> None: ...
def add_paths(
    first_band: Floats,
    first_move: int,
    second_band: Floats,
    second_move: int,
    odd_inverses: Floats,
    reduced_band: NDArray[np.float32],
    start: int,
    stop: int,
) -> None: ...
def reduce_vector(
    offsets: Indices,
    bands: Floats,
    odd_inverses: Floats,
    b: Floats,
    reduced: Floats,
    start: int,
    stop: int,
) -> None: ...
def expand_solution(
    offsets: Indices,
    bands: Floats,
    odd_inverses: Floats,
    b: Floats,
    reduced: Floats,
    x: Floats,
    start: int,
    stop: int,
) -> None: ...
