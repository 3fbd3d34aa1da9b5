from sklearn_graphopt._utils._typing import Floats, Indices, Ints

class SparseCovariance:
    def __init__(
        self,
        Z: Floats,
        members: Indices,
        norm: Floats,
        factor: Floats,
        margin: float,
        first: Indices,
        second: Indices,
        S: Floats,
        A: Floats,
    ) -> None: ...
    @property
    def n_entries(self) -> int: ...
    def start_from(self, first: Indices, second: Indices, values: Floats) -> None: ...
    def sweep(
        self, drop: float, lasso_tol: float, least_variance: float, max_entries: float
    ) -> tuple[float, float, int] | None: ...
    def rows(self) -> tuple[Indices, Indices, Ints, Floats]: ...
    def take(self) -> tuple[Indices, Ints, Floats]: ...
    def known_pairs(self) -> tuple[Indices, Indices, Floats, Floats, Floats, Floats]: ...
