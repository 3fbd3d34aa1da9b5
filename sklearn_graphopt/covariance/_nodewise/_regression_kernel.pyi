from sklearn_graphopt._utils._typing import Floats, Indices, Ints

class Regressions:
    residuals: Floats
    gaps: Floats
    def __init__(
        self,
        Z: Floats,
        targets: Indices,
        barred: Indices,
        level: Floats,
        weight: Floats,
        least_sigma: float,
    ) -> None: ...
    def solution(self) -> tuple[list[Ints], list[Floats]]: ...
    def improve(self, chosen: Indices, pulls: Floats, tol: float, move: bool) -> None: ...
