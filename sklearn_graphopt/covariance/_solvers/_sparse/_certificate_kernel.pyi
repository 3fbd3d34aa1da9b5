from sklearn_graphopt._utils._typing import Floats, Indices

def box_terms(
    indptr: Indices,
    indices: Indices,
    W: Floats,
    known_indptr: Indices,
    known_indices: Indices,
    S: Floats,
    A: Floats,
    P: Floats,
    factor: Floats,
    margin: float,
) -> tuple[float, float]: ...
def residual_norms(
    P_indptr: Indices,
    P_indices: Indices,
    P: Floats,
    W_indptr: Indices,
    W_indices: Indices,
    W: Floats,
) -> tuple[float, float]: ...
