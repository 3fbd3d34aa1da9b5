from sklearn_graphopt._typing import Floats, Indices, Ints

def greedy_gains(
    order: Indices,
    ends: Ints,
    weights: Floats,
    first: Indices,
    groups: Indices,
    starts: Indices,
    increments: Floats,
) -> Floats: ...
