from sklearn_graphopt._utils._typing import Floats, Ints

class ChambollePock:
    variation: float
    moved: float
    distance: float
    progress: float
    values: Floats
    flow: Floats
    def __init__(self, ends: Ints, weights: Floats, mass: Floats) -> None: ...
    def start(self, origin: Floats, target: Floats, fidelity: float, tau: float) -> None: ...
    def step(self) -> None: ...
