from sklearn_graphopt._utils._typing import Floats, Ints

class Field:
    def __init__(
        self,
        unary: Floats,
        label_counts: Ints,
        ends: Ints,
        tables: Floats,
        table_of: Ints,
        weights: Floats,
    ) -> None: ...
    def energy(self, labels: Ints) -> float: ...
    def edge_ranges(self) -> Floats: ...
