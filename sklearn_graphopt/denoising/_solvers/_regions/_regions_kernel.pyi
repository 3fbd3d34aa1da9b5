import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._typing import Floats, Indices

class Regions:
    is_abandoned: bool
    starts_afresh: bool
    def __init__(
        self,
        present: NDArray[np.uint32],
        offsets: Indices,
        weights: Floats,
        y: Floats,
        mass: Floats | None,
        flow: Floats,
        x: Floats,
    ) -> None: ...
    def saturate(self, start: int, stop: int) -> None: ...
    def freeze(self, margin: float, suspect_all: bool, start: int, stop: int) -> None: ...
    def gather(self, first_pixel: int, start: int, size: int) -> tuple[int, int]: ...
    def solve(
        self, start: int, stop: int, floor: float, ceiling: float, large: int
    ) -> list[tuple[int, int, float, float]]: ...
