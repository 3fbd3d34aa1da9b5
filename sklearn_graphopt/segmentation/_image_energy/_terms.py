"""Put the energy of a seeded picture together, from its edges and the two cues."""

from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._typing import Indices, Ints
from sklearn_graphopt.segmentation._image_energy._cache import Cache
from sklearn_graphopt.segmentation._image_energy._calibration import Calibration, Survey
from sklearn_graphopt.segmentation._image_energy._cues import (
    evidence_of_all,
    evidence_of_candidates,
    log_distances,
)
from sklearn_graphopt.segmentation._image_energy._distances import Geodesics
from sklearn_graphopt.segmentation._image_energy._geodesic_kernel import UNREACHED
from sklearn_graphopt.segmentation._image_energy._picture import Picture
from sklearn_graphopt.segmentation._solvers._image_cut._problem import Singles

# Up to this many classes, every pixel may take any. Beyond, it chooses among the nearest few.
MAX_DENSE_CLASSES = 8
# The default weight of smoothness where colour is not decisive, and where it is. Much of it removes
# specks, but erases thin structures.
_ALPHAS = (30.0, 1.0)
# The same for the weight of distance. Beside a decisive colour it need only part like objects.
_DISTANCE_WEIGHTS = (1.0, 0.3)


class Scales(NamedTuple):
    """A picture as the cut sees it: blurred by `blur` pixels if it is noisy, and measured."""

    picture: Picture
    blur: float
    calibration: Calibration

    @property
    def default_alpha(self) -> float:
        return _between(_ALPHAS, self.calibration.decisiveness)


def _between(extremes: tuple[float, float], decisiveness: float) -> float:
    """The first where colour is not decisive, the second where it is, and geometric between."""
    return float(extremes[0] ** (1 - decisiveness) * extremes[1] ** decisiveness)


def measure(picture: Picture, seeds: list[Indices], cache: Cache) -> Scales:
    """`seeds` has the pixels of each class."""
    survey = Survey(picture, seeds)
    blur = survey.blur_width(picture)
    blurred = cache.get("blurred", blur, lambda: picture.blurred(blur))
    return Scales(blurred, blur, survey.calibrate(blurred))


def data_costs(
    scales: Scales, seeds: list[Indices], colour_weight: float, geodesic_weight: float, cache: Cache
) -> tuple[Ints, Singles]:
    """The `candidates` and `costs` of a `Problem`. Each pixel's cheapest class costs 0.

    A class is forbidden where its seeds cannot be reached, and at the seeds of another.
    """
    picture, blur, calibration = scales
    geodesics = cache.get(
        "geodesics",
        (blur, calibration.bandwidth),
        lambda: Geodesics(picture, calibration.bandwidth),
    )
    if len(seeds) <= MAX_DENSE_CLASSES:
        distances = geodesics.to_each_class(seeds)
        codes = np.arange(len(seeds), dtype=np.intc)
        candidates = np.broadcast_to(codes[:, None], distances.shape)
    else:
        background = int(np.argmax([len(own) for own in seeds]))
        candidates, distances = geodesics.to_nearest_classes(seeds, background)

    costs = log_distances(distances)
    costs *= geodesic_weight * _between(_DISTANCE_WEIGHTS, calibration.decisiveness)
    if colour_weight > 0:
        if len(seeds) <= MAX_DENSE_CLASSES:
            evidence = evidence_of_all(picture, calibration, seeds, distances)
        else:
            evidence = evidence_of_candidates(picture, calibration, seeds, candidates)
        evidence *= colour_weight
        costs -= evidence

    is_forbidden = distances == UNREACHED
    seeded = np.concatenate(seeds)
    is_forbidden[:, seeded] = distances[:, seeded] > 0
    costs[is_forbidden] = np.inf
    if picture.has_mask:
        costs[0, is_forbidden.all(axis=0)] = 0
    costs -= costs.min(axis=0)
    return candidates, costs
