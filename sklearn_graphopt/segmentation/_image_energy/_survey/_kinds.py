"""Find the classes that look alike, such as cells with a marker each."""

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.segmentation._image_energy._picture import Picture, thin_out
from sklearn_graphopt.segmentation._image_energy._survey._sampling import (
    SAMPLE_SIZE,
    lengths,
    quantile,
)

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
    the others joins the nearest founder. Two groups are an object and its background, which
    differ however faintly, unless they are two clicks within a mask.
    """
    is_click = [len(group) == 1 for group in groups]
    if len(groups) <= 2 and not (picture.has_mask and all(is_click)):
        return np.arange(len(groups))
    groups = [
        _plain_patch(picture, group, noise) if click else group
        for group, click in zip(groups, is_click, strict=True)
    ]
    sizes = np.array([len(group) for group in groups])
    centres = np.empty((len(groups), picture.colours.shape[1]))
    is_plain = np.empty(len(groups), dtype=bool)
    for code, group in enumerate(groups):
        centres[code], is_plain[code] = _summarise(picture, group, noise)

    founders, nearest = np.arange(len(groups)), np.full(len(groups), np.inf)
    has_like = np.zeros(len(groups), dtype=bool)
    for code in np.argsort(-sizes, kind="stable"):
        if is_plain[code] and not has_like[code]:
            distances = lengths(centres - centres[code])
            # Cells vary a little, so clicks need only be as alike as their single pixels would be.
            variances = 2 if is_click[code] else 1 / sizes + 1 / sizes[code]
            errors = noise * np.sqrt(variances)
            is_like = is_plain & (distances <= _UNLIKE_ERRORS * errors)
            is_nearer = is_like & (distances < nearest)
            founders[is_nearer], nearest[is_nearer] = code, distances[is_nearer]
            has_like |= is_like
    return np.unique(founders, return_inverse=True)[1]


def _plain_patch(picture: Picture, click: Indices, noise: float) -> Indices:
    """The click and its neighbours, if they have one plain colour, and otherwise the click.

    In much noise, a single pixel cannot tell a cell from the background.
    """
    if noise == 0:
        return click
    patch = click
    for place, size, stride in zip(
        np.unravel_index(click[0], picture.shape), picture.shape, picture.strides, strict=True
    ):
        moves = np.arange(-1 if place > 0 else 0, 2 if place < size - 1 else 1)
        patch = np.add.outer(patch, stride * moves).ravel()
    patch = patch[picture.inside.ravel()[patch]]
    return patch if _summarise(picture, patch, noise)[1] else click


def _summarise(picture: Picture, group: Indices, noise: float) -> tuple[Floats, bool]:
    """The median colour of a group, and whether that is its one plain colour."""
    colours = picture.colours[thin_out(group, SAMPLE_SIZE)]
    centre = np.sort(colours, axis=0)[len(colours) // 2]
    return centre, quantile(lengths(colours - centre), 0.9) <= _PLAIN_SPREAD * noise
