from sklearn_graphopt._utils._typing import Floats, Indices, Ints

def subtract_product(
    ends: Ints, weights: Floats, ground: Floats, X: Floats, residual: Floats, slack: Floats
) -> None: ...
def add_on_bands(
    offsets: Indices,
    bands: Floats,
    ground: Floats,
    x: Floats,
    total: Floats,
    drift: Floats,
    residual: Floats,
    slack: Floats,
    start: int,
    stop: int,
) -> None: ...
def largest_by_level(
    residual: Floats, slack: Floats, divisor: Floats, level: Ints, n_levels: int
) -> Floats: ...
