import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._typing import Floats, Ints

def recover_flow(ends: Ints, pseudoflow: Floats, source_side: NDArray[np.uint8]) -> Floats: ...
