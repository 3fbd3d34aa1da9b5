from sklearn_graphopt._utils._typing import Floats, Indices, Ints

class RegressionBatch:
    residuals: Floats
    gaps: Floats
    supports: list[Ints]
    coefficients: list[Floats]
    def __init__(
        self,
        Z: Floats,
        targets: Indices,
        excluded: Indices,
        level: Floats,
        weight: Floats,
        scaled: bool,
        min_noise: float,
    ) -> None: ...
    def improve(
        self, chosen: Indices, correlations: Floats, tol: float, polished_gap: float, move: bool
    ) -> None: ...
