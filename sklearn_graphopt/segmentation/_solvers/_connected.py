"""Make every region touch a seed, by giving each that does not to a neighbour.

The least energy under that constraint is NP-hard to find: see Vicente, Kolmogorov and Rother
(2008), "Graph cut based image segmentation with connectivity priors". This only mends a labelling.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array

from sklearn_graphopt._utils._typing import Floats, Ints, Mask

# A colour that is merely near a class's leads by about 2. That will do to leave a cyst out of an
# organ, but not to add the air to a lung. So a class other than the largest needs so many margins.
_OBJECT_FACTOR = 1.7
# The edges of an outline weigh at most this on average, even that of a soft tissue in a scan.
_OUTLINE_WEIGHT = 0.6


def required_margins(
    margin: float, labels: NDArray[Any], regions: Ints, is_seeded: Mask, ends: Ints, weights: Floats
) -> Floats:
    """By how much the class of each region must lead, given the edges between the regions.

    No lead will do for a region that fades away without an outline, as a patch of light does.
    """
    sizes = np.bincount(regions)
    region_labels = np.empty(len(sizes), dtype=np.intp)
    region_labels[regions] = labels
    background = np.bincount(region_labels, sizes * is_seeded).argmax()
    margins = np.where(region_labels == background, margin, _OBJECT_FACTOR * margin)
    surplus = np.repeat(weights - _OUTLINE_WEIGHT, 2)
    margins[np.bincount(regions[ends].ravel(), surplus, minlength=len(sizes)) > 0] = np.inf
    return margins


def has_clear_class(regions: Ints, costs: NDArray[Any], is_own: Mask, margins: Floats) -> Mask:
    """In which regions the nodes' own class beats their next best by the region's margin.

    Most nodes must, so that a bone is not kept for its rim, where the colours pass through an
    organ's. And the region must pay the margin once more, since noise makes specks of a pixel.
    `regions` covers only the nodes in question. `costs` and `is_own` have a column for each of
    them, and a row for each class.
    """
    own = costs.min(axis=0, where=is_own, initial=np.inf)
    next_best = costs.min(axis=0, where=~is_own, initial=np.inf)
    leads, count = next_best - own, len(margins)
    has_majority = np.bincount(regions, np.where(leads > margins[regions], 1, -1), count) > 0
    sizes = np.bincount(regions, minlength=count)
    return has_majority & (np.bincount(regions, leads, count) > margins * (sizes + 1))


def merge_regions(
    labels: NDArray[Any],
    regions: Ints,
    is_kept: Mask,
    ends: Ints,
    weights: Floats,
    is_allowed: Mask | None = None,
) -> NDArray[Any]:
    """The labels, after each region that is not kept has joined one that is.

    `regions` numbers the connected sets of equal labels, `is_kept` has an entry for each, and
    `ends` and `weights` are the edges between them. A region takes the label to which its edges are
    strongest, among its kept neighbours, and then counts as kept itself. One that no kept region
    can reach stays as it is. `is_allowed` (n_regions, n_labels) limits what each may take.
    """
    is_kept = is_kept.copy()
    sources, targets = regions[np.concatenate([ends, ends[:, ::-1]])].T
    weights = np.tile(weights, 2)
    # The new label of each region that has an edge, at first its own.
    region_labels = np.full(len(is_kept), -1, dtype=labels.dtype)
    region_labels[regions[ends]] = labels[ends]
    shape = (len(is_kept), region_labels.max() + 1)
    while True:
        is_open = ~is_kept[targets]
        sources, targets, weights = sources[is_open], targets[is_open], weights[is_open]
        is_offer = is_kept[sources]
        if is_allowed is not None:
            is_offer &= is_allowed[targets, region_labels[sources]]
        if not is_offer.any():
            break
        places = targets[is_offer], region_labels[sources[is_offer]]
        offers = coo_array((weights[is_offer], places), shape=shape)
        offers.sum_duplicates()
        strongest_first = np.argsort(-offers.data, kind="stable")
        joined, best = np.unique(offers.row[strongest_first], return_index=True)
        region_labels[joined] = offers.col[strongest_first[best]]
        is_kept[joined] = True
    merged = region_labels.take(regions)
    np.copyto(merged, labels, where=merged < 0)
    return merged
