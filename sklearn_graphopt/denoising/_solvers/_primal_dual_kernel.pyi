from sklearn_graphopt._utils._typing import Floats, Ints

class ChambollePock:
    values: Floats
    flow: Floats
    variation: float
    squared_step: float
    squared_distance: float
    inner_product: float
    def __init__(self, ends: Ints, weights: Floats, mass: Floats) -> None: ...
    def start(self, origin: Floats, target: Floats, fidelity: float, tau: float) -> None: ...
    def step(self) -> None: ...
