from sklearn_graphopt._utils._typing import Floats, Indices

def shrunken_point(S: Floats, rows: Floats, factor: Floats) -> tuple[Floats, float]: ...
def clipped_point(
    S: Floats, rows: Floats, factor: Floats, M: Floats, weight: float = 1
) -> Floats: ...
def linear_terms(
    S: Floats, rows: Floats, factor: Floats, indptr: Indices, indices: Indices, data: Floats
) -> float: ...
def clipping_terms(
    S: Floats,
    rows: Floats,
    factor: Floats,
    indptr: Indices,
    indices: Indices,
    data: Floats,
    inverse: Floats,
) -> tuple[float, float]: ...
