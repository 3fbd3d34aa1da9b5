"""Find the classes that look alike, such as cells with a marker each."""

import numpy as np

from sklearn_graphopt._utils._typing import Indices
from sklearn_graphopt.segmentation._image_energy._picture import Picture, thin_out
from sklearn_graphopt.segmentation._image_energy._sampling import SAMPLE_SIZE, lengths, quantile

# Two groups differ in colour if their medians are this many standard errors apart.
_UNLIKE_ERRORS = 4.0
# A group has one plain colour if nine in ten seeds are within this many deviations of the noise.
_PLAIN_SPREAD = 3.0


def seeds_by_kind(groups: list[Indices], kinds: Indices) -> list[Indices]:
    members: list[list[Indices]] = [[] for _ in range(kinds.max() + 1)]
    for group, kind in zip(groups, kinds, strict=True):
        members[kind].append(group)
    return [np.concatenate(of_kind) for of_kind in members]


def find_kinds(picture: Picture, groups: list[Indices], noise: float) -> Indices:
    """Number the groups so that those of one plain colour, but for noise, share a number.

    From the largest down, a group founds a kind if it differs from every earlier founder. Each of
    the others joins the nearest founder. Two groups are always taken to differ.
    """
    if len(groups) <= 2:
        return np.arange(len(groups))
    sizes = np.array([len(group) for group in groups])
    centres = np.empty((len(groups), picture.colours.shape[1]))
    is_plain = np.empty(len(groups), dtype=bool)
    for code, group in enumerate(groups):
        colours = picture.colours[thin_out(group, SAMPLE_SIZE)]
        centres[code] = np.sort(colours, axis=0)[len(colours) // 2]
        is_plain[code] = quantile(lengths(colours - centres[code]), 0.9) <= _PLAIN_SPREAD * noise

    founders, nearest = np.arange(len(groups)), np.full(len(groups), np.inf)
    has_like = np.zeros(len(groups), dtype=bool)
    for code in np.argsort(-sizes, kind="stable"):
        if is_plain[code] and not has_like[code]:
            distances = lengths(centres - centres[code])
            errors = noise * np.sqrt(1 / sizes + 1 / sizes[code])
            is_like = is_plain & (distances <= _UNLIKE_ERRORS * errors)
            is_nearer = is_like & (distances < nearest)
            founders[is_nearer], nearest[is_nearer] = code, distances[is_nearer]
            has_like |= is_like
    return np.unique(founders, return_inverse=True)[1]
