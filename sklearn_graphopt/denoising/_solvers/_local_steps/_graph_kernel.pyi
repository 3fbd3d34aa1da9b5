from sklearn_graphopt._utils._typing import Floats, Ints

def advance(
    ends: Ints,
    weights: Floats,
    y: Floats,
    keep: Floats,
    step: Floats,
    sigma: Floats,
    change: Floats,
    flow: Floats,
    n_iter: int,
    relaxation: float,
) -> None: ...
