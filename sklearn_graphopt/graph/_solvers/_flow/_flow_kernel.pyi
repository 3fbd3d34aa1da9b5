import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._typing import Floats, Ints

class FlowEngine:
    residual: Floats
    excess: Floats
    label: Ints
    def __init__(
        self,
        n: int,
        offsets: Ints | None = None,
        first: Ints | None = None,
        links: Ints | None = None,
        room: NDArray[np.uint8] | None = None,
        residual: Floats | None = None,
    ) -> None: ...
    def solve(self, *, max_work: int = ..., has_wide_regions: bool = False) -> bool: ...
