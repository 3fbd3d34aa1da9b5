from sklearn_graphopt._utils._typing import Floats, Indices

def shrunken_point(S: Floats, rows: Floats, factor: Floats) -> tuple[Floats, float]: ...
def shrinkable_shares(S: Floats, rows: Floats, factor: Floats) -> Floats: ...
def sparsest_point(
    S: Floats, rows: Floats, factor: Floats, max_entries: int
) -> tuple[Indices, Indices, Floats] | None: ...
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
def face_terms(
    S: Floats,
    rows: Floats,
    factor: Floats,
    indptr: Indices,
    indices: Indices,
    data: Floats,
    inverse: Floats,
    max_entries: int,
    n_threads: int = 1,
) -> tuple[float, float]: ...
