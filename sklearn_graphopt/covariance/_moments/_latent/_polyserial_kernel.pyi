import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._typing import Floats

def polyserial(
    codes: NDArray[np.intc], thresholds: Floats, z: Floats, weights: Floats, efficiency: float
) -> float: ...
