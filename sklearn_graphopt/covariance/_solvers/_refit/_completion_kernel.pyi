from sklearn_graphopt._utils._typing import Floats, Indices

def sweep_free_entries(
    W: Floats, indptr: Indices, indices: Indices, order: Indices, n_sweeps: int, relaxation: float
) -> None: ...
