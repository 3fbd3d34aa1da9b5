"""Put the energy of a seeded picture together, from its edges and the two cues."""

from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._typing import Indices, Ints
from sklearn_graphopt.segmentation._image_energy._cache import Cache
from sklearn_graphopt.segmentation._image_energy._colours._evidence import (
    evidence_of_all,
    evidence_of_candidates,
)
from sklearn_graphopt.segmentation._image_energy._costs_kernel import combine_cues
from sklearn_graphopt.segmentation._image_energy._distances import (
    N_NEAREST,
    Distances,
    Geodesics,
    log_distances,
)
from sklearn_graphopt.segmentation._image_energy._picture import Picture
from sklearn_graphopt.segmentation._image_energy._survey._blur import (
    blur_ordinary_pixels,
    blur_width,
)
from sklearn_graphopt.segmentation._image_energy._survey._calibration import (
    MAX_COLOURS,
    Calibration,
    Survey,
)
from sklearn_graphopt.segmentation._image_energy._survey._kinds import seeds_by_kind
from sklearn_graphopt.segmentation._solvers._image_cut._problem import Singles

# Up to this many classes, every pixel may take any. Beyond, see `Scales.n_candidates`.
MAX_DENSE_CLASSES = 8
# The default weight of smoothness where colour is not decisive, and where it is. Much of it removes
# specks, but erases thin structures.
_ALPHAS = (30.0, 1.0)
# The same for the weight of distance. Beside a decisive colour it need only part like objects.
_DISTANCE_WEIGHTS = (1.0, 0.3)


class Scales(NamedTuple):
    """A picture as the cut sees it: blurred by `blur` pixels if it is noisy, and measured.

    Classes with the same number in `kinds` look alike, and share a model of their colours.
    """

    picture: Picture
    blur: float
    calibration: Calibration
    kinds: Indices

    @property
    def n_candidates(self) -> int:
        """Among how many classes a pixel chooses. All, if each may recur anywhere by its colour."""
        n_classes, n_kinds = len(self.kinds), self.kinds.max() + 1
        is_by_colour = self.calibration.decisiveness > 0 and 2 * n_kinds > n_classes
        if n_classes <= (MAX_COLOURS if is_by_colour else MAX_DENSE_CLASSES):
            return n_classes
        return N_NEAREST + 1

    @property
    def default_alpha(self) -> float:
        if not self.kinds.any():
            # Distance alone parts the classes, and is smooth. More would cut round small seeds.
            return _ALPHAS[1]
        return _between(_ALPHAS, self.calibration.decisiveness)


def _between(extremes: tuple[float, float], decisiveness: float) -> float:
    """The first where colour is not decisive, the second where it is, and geometric between."""
    return float(extremes[0] ** (1 - decisiveness) * extremes[1] ** decisiveness)


def measure(picture: Picture, seeds: list[Indices], cache: Cache) -> Scales:
    """`seeds` has the pixels of each class."""
    survey = Survey(picture, seeds)
    blur = blur_width(survey.noise / survey.contrast(picture))
    blurred = blur_ordinary_pixels(picture, blur, survey, cache)
    return Scales(blurred, blur, survey.calibrate(blurred), survey.kinds)


def data_costs(
    scales: Scales, seeds: list[Indices], colour_weight: float, geodesic_weight: float, cache: Cache
) -> tuple[Ints, Singles]:
    """The `candidates` and `costs` of a `Problem`. Each pixel's cheapest class costs 0.

    A class is forbidden where its seeds cannot be reached, and at the seeds of another.
    """
    picture, blur, calibration, kinds = scales
    geodesics = cache.get(
        "geodesics",
        (blur, calibration.bandwidth),
        lambda: Geodesics(picture, calibration.bandwidth),
    )
    if scales.n_candidates == len(seeds):
        distances = geodesics.to_each_class(seeds)
        codes = np.arange(len(seeds), dtype=np.intc)
        candidates = np.broadcast_to(codes[:, None], distances.shape)
    else:
        background = int(np.argmax([len(own) for own in seeds]))
        candidates, distances = geodesics.to_nearest_classes(seeds, background)

    evidence = None
    if colour_weight > 0 and kinds.any():
        evidence = _colour_evidence(scales, seeds, candidates, distances)
    distance_weight = geodesic_weight * _between(_DISTANCE_WEIGHTS, calibration.decisiveness)
    costs = log_distances(distances)
    combine_cues(costs, distance_weight, evidence, colour_weight, distances)
    return candidates, costs


def _colour_evidence(
    scales: Scales, seeds: list[Indices], candidates: Ints, distances: Distances
) -> Singles:
    """For each pixel and candidate, from the model of the candidate's kind."""
    picture, _, calibration, kinds = scales
    pooled = seeds_by_kind(seeds, kinds)
    if scales.n_candidates < len(seeds):
        # An unused place holds -1, and so picks the last entry.
        candidate_kinds = np.append(kinds, -1).astype(np.intc)[candidates]
        return evidence_of_candidates(picture, calibration, pooled, candidate_kinds)
    if len(pooled) == len(seeds):
        return evidence_of_all(picture, calibration, seeds, distances)
    to_kinds = np.array([distances[kinds == kind].min(axis=0) for kind in range(len(pooled))])
    return evidence_of_all(picture, calibration, pooled, to_kinds)[kinds]
