from sklearn_graphopt._utils._typing import Floats, Indices

def log_det_and_inverse(
    indptr: Indices, indices: Indices, data: Floats, invert: bool, n_threads: int = 1
) -> tuple[float, Floats | None]: ...
