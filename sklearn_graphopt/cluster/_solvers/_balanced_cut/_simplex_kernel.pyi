from sklearn_graphopt._utils._typing import Floats, Ints

def primal_dual_step(
    ends: Ints,
    weights: Floats,
    mass: Floats,
    degree: Floats,
    target: Floats,
    tv_weights: Floats,
    F: Floats,
    extrapolated: Floats,
    outflow: Floats,
    flow: Floats,
    tau: float,
    theta: float,
) -> None: ...
def total_variations(ends: Ints, weights: Floats, F: Floats) -> Floats: ...
