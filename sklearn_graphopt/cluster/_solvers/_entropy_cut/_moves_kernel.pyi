from sklearn_graphopt._utils._typing import Floats, Indices, Ints

def move_nodes(
    indptr: Ints,
    indices: Ints,
    weights: Floats,
    sums: Floats,
    objective: dict[str, float],
    labels: Indices,
    n_clusters: int,
    temperatures: Floats,
    seed: int,
) -> float: ...
def merge_clusters(
    indptr: Ints,
    indices: Ints,
    weights: Floats,
    sums: Floats,
    objective: dict[str, float],
    n_merges: int,
    scale: Floats | None,
) -> Indices: ...
