from typing import Any

from numpy.typing import DTypeLike, NDArray

from sklearn_graphopt._utils._typing import Floats, Ints

def to_strips(R: Floats, dtype: DTypeLike) -> tuple[NDArray[Any], NDArray[Any]]: ...
def hessian_product(
    G: NDArray[Any], work: NDArray[Any], heads: Ints, tails: Ints, v: NDArray[Any]
) -> NDArray[Any]: ...
def hessian_matrix(R: Floats, heads: Ints, tails: Ints) -> Floats: ...
