from sklearn_graphopt._utils._typing import Floats, Indices, Ints

def find_communities(
    indptr: Ints,
    indices: Ints,
    weights: Floats,
    volume: Floats,
    size: Floats,
    resolution: float,
    max_size: float,
    order: Indices,
    part: Indices,
) -> Indices: ...
def anneal(
    indptr: Ints,
    indices: Ints,
    weights: Floats,
    mass: Floats,
    size: Floats,
    labels: Indices,
    cuts: Floats,
    min_size: float,
    temperatures: Floats,
    seed: int,
) -> None: ...
