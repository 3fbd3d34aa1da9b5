"""Type aliases."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Ints: TypeAlias = NDArray[np.intc]
Mask: TypeAlias = NDArray[np.bool_]
Names: TypeAlias = NDArray[np.object_] | None
