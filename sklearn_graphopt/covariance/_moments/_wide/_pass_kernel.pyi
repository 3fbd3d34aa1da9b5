import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._typing import Floats, Indices

GROUP_SIZE: int
MAX_FOLDS: int

def bytes_are_fast() -> bool: ...
def round_to_bytes(
    Z: Floats, n_folds: int = 1
) -> tuple[NDArray[np.uint8], NDArray[np.int8], Floats, Floats]: ...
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
def suspects_by_bytes(
    rows: NDArray[np.uint8],
    panels: NDArray[np.int8],
    terms: NDArray[np.float32],
    n_folds: int,
    top: int,
    bottom: int,
    left: int,
    right: int,
    first: Indices,
    second: Indices,
) -> int: ...
def products_at(Z: Floats, first: Indices, second: Indices) -> Floats: ...
def sets_above_levels(
    Z: Floats, centres: Floats, levels: Floats, slack: float, first: Indices, second: Indices
) -> NDArray[np.uint64]: ...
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
