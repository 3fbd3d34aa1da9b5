from sklearn_graphopt._utils._typing import Floats, Indices, Ints

def box_terms(
    begins: Indices,
    ends: Indices,
    indices: Ints,
    W: Floats,
    known_indptr: Indices,
    known_indices: Indices,
    S: Floats,
    A: Floats,
    P: Floats,
    factor: Floats,
    margin: float,
) -> tuple[float, float]: ...
def largest_row_sum(begins: Indices, ends: Indices, data: Floats) -> float: ...
def residual_norms(
    P_indptr: Indices,
    P_indices: Indices,
    P: Floats,
    W_begins: Indices,
    W_ends: Indices,
    W_indices: Ints,
    W: Floats,
) -> tuple[float, float]: ...
