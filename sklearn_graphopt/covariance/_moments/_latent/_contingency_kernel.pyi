from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._typing import Floats, Indices

class Equation(IntEnum):
    LIKELIHOOD = 0
    SPEARMAN = 1
    KENDALL = 2

def correlate_tables(
    codes: NDArray[np.intc],
    weights: Floats,
    level_weights: Floats,
    starts: Indices,
    first: int,
    others: Indices,
    equation: Equation,
) -> Floats: ...
