from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._typing import Floats, Ints

def is_canonical(indptr: NDArray[Any], indices: NDArray[Any], capacities: Floats) -> bool: ...
def cut_beyond_wide_arcs(
    indptr: Ints, indices: Ints, capacities: Floats, source: int, sink: int, wide: float
) -> float | None: ...
def terminal_supplies(
    indptr: Ints, indices: Ints, capacities: Floats, source: int, sink: int
) -> Floats: ...
def touch_deficits(indptr: Ints, indices: Ints, supply: Floats, n_wanted: int) -> bool: ...
def reach_nodes(indptr: Ints, indices: Ints, source: int, n_steps: int, n_wanted: int) -> bool: ...
def used_arcs(
    indptr: Ints,
    indices: Ints,
    capacities: Floats,
    flows: Floats,
    source_side: NDArray[np.uint8],
    source: int,
    sink: int,
) -> tuple[Ints, Floats, Floats]: ...
