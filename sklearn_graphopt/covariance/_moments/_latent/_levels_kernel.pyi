import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._typing import Floats, Indices

def find_levels(
    columns: Floats, order: Indices, row_weights: Floats
) -> tuple[NDArray[np.intc], Floats, Floats, Indices]: ...
