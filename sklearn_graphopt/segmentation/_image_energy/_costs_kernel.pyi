import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt.segmentation._solvers._image_cut._problem import Singles

def as_floats(distances: NDArray[np.uint32], least: int) -> Singles: ...
def combine_cues(
    logs: Singles,
    distance_weight: float,
    evidence: Singles | None,
    colour_weight: float,
    distances: NDArray[np.uint32],
) -> None: ...
