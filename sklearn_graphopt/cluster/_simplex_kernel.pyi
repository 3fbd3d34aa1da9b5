from sklearn_graphopt._utils._typing import Floats, Ints

def step(
    ends: Ints,
    weights: Floats,
    mass: Floats,
    degree: Floats,
    target: Floats,
    strength: Floats,
    F: Floats,
    ahead: Floats,
    outflow: Floats,
    flow: Floats,
    tau: float,
    theta: float,
) -> None: ...
def variations(ends: Ints, weights: Floats, F: Floats) -> Floats: ...
