from sklearn_graphopt._utils._typing import Floats, Indices, Ints
from sklearn_graphopt.graph._solvers._flow._flow_kernel import FlowEngine

class Mover:
    def __init__(
        self,
        unary: Floats,
        tables: Floats,
        weights: Floats,
        ceiling: float,
        engine: FlowEngine,
        *,
        offsets: Ints | None = None,
        ends: Ints | None = None,
        arcs: Indices | None = None,
    ) -> None: ...
    def choose(self, zero: Ints, one: Ints, flow: Floats, chosen: Ints) -> bool: ...
    def improves(self, old: Ints, new: Ints) -> bool: ...
