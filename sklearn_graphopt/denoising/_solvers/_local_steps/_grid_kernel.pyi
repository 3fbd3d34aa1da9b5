from sklearn_graphopt._utils._typing import Floats

class GridIteration:
    change: Floats
    flow: Floats
    def __init__(
        self,
        y: Floats,
        alpha: Floats,
        low: Floats,
        high: Floats,
        shape: tuple[int, ...],
        slopes: Floats,
        isotropic: bool,
    ) -> None: ...
    def set_steps(self, keep: Floats, step: Floats, sigma: Floats) -> None: ...
    def advance(self, n_iter: int, relaxation: float) -> None: ...
    def measure(
        self, change: Floats, mass: Floats, alpha: Floats, ceiling: float
    ) -> tuple[float, float, float]: ...
