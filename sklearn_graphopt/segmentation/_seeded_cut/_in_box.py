"""The cut of an object in a box from its background."""

import numpy as np

from sklearn_graphopt._utils._typing import Indices
from sklearn_graphopt._utils._warnings import warn
from sklearn_graphopt.segmentation._box import BoxCut, BoxSettings, cut_in_box
from sklearn_graphopt.segmentation._seeded_cut._on_picture import connect_regions
from sklearn_graphopt.segmentation._seeded_cut._settings import Labelling, Settings
from sklearn_graphopt.segmentation._seeded_picture import SeededPicture
from sklearn_graphopt.segmentation._solvers._image_cut._regions_kernel import number_regions


def cut_box(seeded: SeededPicture, settings: Settings) -> tuple[Labelling, float]:
    """Also return the bandwidth of the weights. The energy is that of the last colour models."""
    if settings.table is not None:
        raise ValueError(
            "pairwise has no use with a box, which separates two classes by their colours. Leave "
            "it out, and set the weight of smoothness with alpha."
        )
    box_settings = BoxSettings(
        alpha=settings.alpha,
        beta=settings.beta,
        bandwidth=seeded.picture.overall_bandwidth() if settings.has_global_weights else None,
        colour_weight=settings.colour_weight,
        geodesic_weight=settings.geodesic_weight,
        n_threads=settings.n_threads,
    )
    cut = cut_in_box(seeded, box_settings)
    labels, least_energy = cut.result.labels, cut.result.energy
    if labels.all():
        warn(
            "Nothing in the box stands out from its surroundings, so all is background. Draw the "
            "box closer, mark the object with the label 1, or lower alpha."
        )
    elif settings.connected:
        labels = connect_regions(cut.problem, labels, _anchors(cut))
    energy = least_energy if labels is cut.result.labels else cut.problem.energy(labels)

    codes = np.ones(len(seeded.seeds), dtype=np.intc)
    codes[cut.pixels] = labels
    labelling = Labelling(
        codes=codes[seeded.rows],
        energy=energy,
        lower_bound=min(least_energy, energy),
        is_optimal=energy <= least_energy,
    )
    return labelling, cut.bandwidth


def _anchors(cut: BoxCut) -> Indices:
    """The seeds and, if the object has none, its largest region."""
    is_anchor = cut.seeds >= 0
    if not (cut.seeds == 0).any():
        regions, _ = number_regions(cut.result.labels, cut.problem.weights, cut.problem.offsets)
        is_anchor |= regions == np.bincount(regions[cut.result.labels == 0]).argmax()
    return np.flatnonzero(is_anchor)
