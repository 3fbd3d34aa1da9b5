from sklearn_graphopt._utils._typing import Floats, Indices, Ints

def incomplete_cholesky(
    indptr: Indices,
    indices: Indices,
    P: Floats,
    W_begins: Indices,
    W_ends: Indices,
    W_indices: Ints,
    W: Floats,
    shift: float,
    drop: float,
    max_entries: float,
) -> tuple[float, float] | None: ...
