import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._typing import Floats, Indices

def bytes_are_fast() -> bool: ...
def round_to_bytes(Z: Floats) -> tuple[NDArray[np.uint8], NDArray[np.int8], Floats, Floats]: ...
def pairs_by_bytes(
    Z: Floats,
    level: Floats,
    rows: NDArray[np.uint8],
    panels: NDArray[np.int8],
    terms: NDArray[np.float32],
    top: int,
    bottom: int,
    left: int,
    right: int,
    first: Indices,
    second: Indices,
    values: Floats,
) -> int: ...
def pairs_by_floats(
    Z: Floats,
    level: Floats,
    tile: NDArray[np.float32],
    low_level: NDArray[np.float32],
    error: float,
    top: int,
    left: int,
    first: Indices,
    second: Indices,
    values: Floats,
) -> int: ...
