from sklearn_graphopt._utils._typing import Indices, Mask

def grow_forest(
    first: Indices, second: Indices, n_nodes: int, max_tree_size: int
) -> tuple[Mask, int, Indices]: ...
