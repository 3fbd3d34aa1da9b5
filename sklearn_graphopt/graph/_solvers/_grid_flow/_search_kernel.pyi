from sklearn_graphopt._utils._typing import Ints
from sklearn_graphopt.graph._solvers._grid_flow._network_kernel import GridNetwork

class Search:
    def __init__(
        self, network: GridNetwork, start: int, stop: int, space: Ints, n_candidates: int
    ) -> None: ...
    @property
    def n_reached(self) -> int: ...
    def run_round(self) -> bool: ...
