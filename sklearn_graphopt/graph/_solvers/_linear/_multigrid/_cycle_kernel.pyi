import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._native._team_kernel import Team
from sklearn_graphopt._utils._typing import Floats, Indices, Ints

EDGE: np.dtype[np.void]

class Bundles:
    across: NDArray[np.void]
    def __init__(
        self,
        row_starts: Indices,
        neighbours: Ints,
        weights: NDArray[np.float32],
        degrees: Floats,
        start: int,
        stop: int,
    ) -> None: ...

class Level:
    r: Floats
    x: Floats
    n_nodes: int
    n_parts: int
    def __init__(
        self,
        starts: Indices,
        inverse_pivots: Floats,
        across: NDArray[np.void],
        n_spare: int,
        n_steps: int,
    ) -> None: ...
    def set_bands(self, offsets: Indices, bands: NDArray[np.float32]) -> None: ...
    def set_bundles(self, of_parts: list[Bundles]) -> None: ...
    def set_coarser(
        self, coarser: Level, slots: Ints, coarse_starts: Indices, stray_targets: Ints
    ) -> None: ...
    def step(self, team: Team, is_first: bool, importance: NDArray[np.float32]) -> list[float]: ...
