from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt.segmentation._solvers._image_cut._problem import Singles

def split_colours(colours: Floats, least_variances: Floats) -> Ints: ...
def fit_gaussians(
    colours: Floats, components: Ints, added_variance: float
) -> tuple[Singles, Singles, Singles]: ...
