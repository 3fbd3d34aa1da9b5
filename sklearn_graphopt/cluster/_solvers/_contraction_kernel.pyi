from sklearn_graphopt._utils._typing import Floats, Indices, Ints

def contract(
    indptr: Ints, indices: Ints, weights: Floats, sums: Floats, parent: Indices, n_groups: int
) -> tuple[tuple[Ints, Ints, Floats], Floats]: ...
def boundary_band(
    indptr: Ints,
    indices: Ints,
    weights: Floats,
    labels: Indices,
    members: Indices,
    first: int,
    second: int,
    depth: int,
) -> tuple[Indices, Ints, Floats, Floats]: ...
