from sklearn_graphopt._utils._typing import Floats, Indices, Ints, Mask

def pair_entries(indptr: Ints, indices: Ints, source: int, sink: int) -> tuple[Ints, Ints]: ...
def list_entries(
    indptr: Ints,
    indices: Ints,
    capacities: Floats,
    source: int,
    sink: int,
    first: Ints,
    opposite: Ints,
    links: Ints,
    residual: Floats,
) -> None: ...
def used_capacities(indptr: Ints, capacities: Floats, first: Ints, residual: Floats) -> Floats: ...
def mark_reached(
    first: Ints, links: Ints, residual: Floats, excess: Floats, dust: float
) -> Mask: ...
def list_arcs(n: int, ends: Ints) -> tuple[Ints, Ints, Indices]: ...
def band_arcs(n: int, ends: Ints) -> tuple[Ints, Indices] | None: ...
