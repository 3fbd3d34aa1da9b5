from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt.segmentation._solvers._image_cut._problem import Reals, Singles

def squared_contrasts(colours: Floats, offsets: Ints, units: Floats, squares: Reals) -> None: ...
def score_colours(
    colours: Floats,
    origin: Floats,
    unit: float,
    means: Singles,
    whiteners: Singles,
    log_peaks: Singles,
    components: Ints | None = None,
) -> Singles: ...
