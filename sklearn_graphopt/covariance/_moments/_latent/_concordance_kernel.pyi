import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._typing import Floats, Indices

def tau_b(
    codes: NDArray[np.intc], weights: Floats, first: int, others: Indices, too_few: float
) -> Floats: ...
