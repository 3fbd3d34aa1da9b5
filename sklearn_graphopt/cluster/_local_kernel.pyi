from sklearn_graphopt._utils._typing import Floats, Indices, Ints

def gather_communities(
    indptr: Ints,
    indices: Ints,
    weights: Floats,
    volume: Floats,
    count: Floats,
    resolution: float,
    largest: float,
    order: Indices,
) -> Indices: ...
def anneal(
    indptr: Ints,
    indices: Ints,
    weights: Floats,
    mass: Floats,
    count: Floats,
    labels: Indices,
    cuts: Floats,
    min_count: float,
    temperatures: Floats,
    seed: int,
) -> None: ...
