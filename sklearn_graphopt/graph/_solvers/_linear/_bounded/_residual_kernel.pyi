from sklearn_graphopt._utils._typing import Floats, Ints

def subtract_product(
    ends: Ints, weights: Floats, ground: Floats, X: Floats, residual: Floats, slack: Floats
) -> None: ...
def largest_by_level(
    residual: Floats, slack: Floats, divisor: Floats, level: Ints, n_levels: int
) -> Floats: ...
