import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._typing import Floats, Indices

def condition_on_values(
    P: Floats,
    pull: Floats,
    is_gap: NDArray[np.uint8],
    rows: Indices,
    filled: Floats,
    log_dets: Floats,
    weights: Floats | None,
    covariance: Floats | None,
    diagonals: Floats | None,
) -> int: ...
