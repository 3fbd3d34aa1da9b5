from sklearn_graphopt._utils._typing import Floats, Ints, Mask

class Pseudoflow:
    def __init__(
        self,
        indptr: Ints,
        indices: Ints,
        capacities: Floats,
        supply: Floats,
        source: int,
        sink: int,
    ) -> None: ...
    def run(self, work: float) -> bool: ...
    def reached(self) -> Mask: ...
    def flows(self) -> Floats: ...
