"""The base of the semi-supervised classifiers that spread seed labels over a graph.

Inside this package a class is known by its code, which is its place in `classes_`. An array called
`seeds` holds the code of each seed, and -1 for the other nodes. One called `marks` is in
scikit-image's form: positive for a label, 0 for unknown, and negative for a masked pixel.
"""

from abc import ABCMeta, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import ClassifierMixin
from sklearn.utils import assert_all_finite, check_consistent_length, column_or_1d
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from sklearn_graphopt._utils._labels import unlabelled
from sklearn_graphopt._utils._typing import Floats, Indices, Mask
from sklearn_graphopt._utils._warnings import warn
from sklearn_graphopt.graph._base._partitioner import BasePartitioner
from sklearn_graphopt.graph._builders._affinity import SampleGraph
from sklearn_graphopt.graph._builders._images import check_seeded_image, pixel_table
from sklearn_graphopt.graph._edges import reachable_from

# Labels are tested for being discrete on this many rows and on the distinct labels, for speed.
_ROWS_TO_TEST = 1000


def warn_of_unreachable(reachable: Mask, kind: str, label: int) -> None:
    """`kind` is what the user calls the nodes, and `label` is what the unreachable ones get."""
    count = np.count_nonzero(~reachable)
    if count > 0:
        warn(
            f"{count} {kind} are unreachable: no path leads from them to a seed. They get the "
            f"label {label}. Add seeds there, or join them to the rest of the graph."
        )


def _encode_labels(y: NDArray[Any]) -> tuple[NDArray[Any], Indices]:
    """The sorted classes, and the seeds, from a y in which -1 means unlabelled."""
    is_unlabelled = unlabelled(y)
    if len(y) > 0 and is_unlabelled.all():
        raise ValueError("No seeds: every entry of y is -1. Label at least one row per class.")
    if y.dtype == object:
        for row, label in enumerate(y):
            if label is None:
                raise ValueError(f"y is None in row {row}. Mark the unlabelled rows with -1.")
    labels = y[~is_unlabelled]
    # The labels are repeated, or scikit-learn would warn that most of them are distinct.
    check_classification_targets(np.tile(labels[:_ROWS_TO_TEST], 3))
    classes, codes = np.unique(labels, return_inverse=True)
    check_classification_targets(np.tile(classes, 3))
    seeds = np.full(len(y), -1, dtype=np.intp)
    seeds[~is_unlabelled] = codes
    if len(classes) > 1 or not is_unlabelled.any():
        return classes, seeds

    warn(
        f"y holds only -1 and {classes[0]}. With one class there would be nothing to "
        "separate, so -1 is read as a class, and not as unlabelled."
    )
    classes = np.concatenate([y[is_unlabelled][:1], classes])
    seeds += 1
    # Keep the classes sorted, unless they are objects, which may not be comparable.
    if classes.dtype.kind != "O" and classes[0] > classes[1]:
        return classes[::-1].copy(), 1 - seeds
    return classes, seeds


def _hand_ties_to_seeds(graph: SampleGraph, seeds: Indices) -> SampleGraph:
    """Among equal rows, let a seed of their commonest class be the one that holds their ties.

    The others follow that row. If it were simply the first, the order of the rows would decide
    whether a seed is heard, and one seed could outvote many.
    """
    holders, copies = graph.ends[graph.copies].T
    if not (seeds[copies] >= 0).any():
        return graph
    group = np.arange(graph.n, dtype=np.intp)
    group[copies] = holders
    rows = np.flatnonzero(seeds >= 0)
    _, ballot, votes = np.unique(
        group[rows] * (seeds.max() + 1) + seeds[rows], return_inverse=True, return_counts=True
    )
    ranked = rows[np.lexsort((seeds[rows], -votes[ballot]))]
    old, best = np.unique(group[ranked], return_index=True)
    new = ranked[best]
    swap = np.arange(graph.n, dtype=np.intc)
    swap[old], swap[new] = new, old
    return graph._replace(ends=np.sort(swap[graph.ends], axis=1))


class BaseSegmenter(ClassifierMixin, BasePartitioner, metaclass=ABCMeta):
    """Turns a table or an image into a graph with seeds, and extends the result to new rows.

    A subclass's `fit` calls `_read_table`, and its `segment` calls `_read_image`. Both then find
    the code of each node, and store `transduction_`.
    """

    spacing: Any
    transduction_: NDArray[Any]

    @abstractmethod
    def _votes(self) -> Floats:
        """For each fitted row, what it tells a new neighbour about each class."""

    def _has_label(self) -> Mask:
        """Which of the fitted rows have a label."""
        return self.reachable_

    def _upgrade_from_format_2(self) -> None:
        super()._upgrade_from_format_2()
        self.neighbor_graph = "plain"

    def _read_table(self, X: Any, y: Any) -> tuple[SampleGraph, Indices]:
        """Return the graph on the rows and the seeds, and store `classes_` and `reachable_`."""
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        y = column_or_1d(y, warn=True)
        check_consistent_length(X, y)
        assert_all_finite(y, input_name="y")
        classes, seeds = _encode_labels(y)
        graph = _hand_ties_to_seeds(self._build_graph(X), seeds)
        self.classes_ = classes
        self.reachable_ = reachable_from(seeds >= 0, graph.ends)
        return graph, seeds

    def _read_image(
        self, image: Any, marks: Any, channel_axis: int | None, spacing: Any
    ) -> tuple[SampleGraph, Indices, NDArray[Any]]:
        """As `_read_table`, for the pixels that are not masked. Also return the checked marks."""
        pixels, marks = check_seeded_image(image, marks, channel_axis)
        is_unmasked = marks >= 0
        labels = marks[is_unmasked]
        classes = np.unique(labels[labels > 0]).astype(np.int64)
        if classes.size == 0:
            raise ValueError("No seeds: give at least one pixel a positive label.")
        if spacing is None:
            spacing = self.spacing
        affinity = self._affinity(
            affinity="grid",
            metric="euclidean",
            neighbor_graph="plain",
            grid_ndim=marks.ndim,
            spacing=spacing,
        )
        graph = self._remember(affinity, affinity.build_grid(*pixel_table(pixels, is_unmasked)))
        # The state is that of a fit on a table whose columns are the coordinates and the channels.
        self.n_features_in_ = marks.ndim + pixels.shape[-1]
        self.__dict__.pop("feature_names_in_", None)
        seeds = np.where(labels > 0, np.searchsorted(classes, labels), -1)
        self.classes_ = classes
        self.reachable_ = reachable_from(seeds >= 0, graph.ends)
        return graph, seeds, marks

    def _label_image(self, marks: NDArray[Any]) -> NDArray[Any]:
        """A copy of the marks, with `transduction_` in the pixels that are not masked."""
        # The type can hold -1 where it must: only a mask cuts pixels off, and a mask is negative.
        labels = marks.copy()
        labels[marks >= 0] = self.transduction_
        return labels

    def _decode(self, codes: Indices, has_label: Mask, kind: str) -> NDArray[Any]:
        """The class of each code, or -1 with a warning about the nodes, which are called `kind`."""
        labels = self.classes_[codes]
        if has_label.all():
            return labels
        warn_of_unreachable(has_label, kind, -1)
        # Only signed integers, floats and objects can hold -1.
        if labels.dtype.kind in "bu":
            labels = labels.astype(np.int64)
        elif labels.dtype.kind not in "if":
            labels = labels.astype(object)
        labels[~has_label] = -1
        return labels

    def _neighbour_shares(self, X: Any) -> tuple[Floats, Mask]:
        """The share of each class among each new row's neighbours, and whether any has a label.

        Where none has, the shares are equal.
        """
        check_is_fitted(self, "transduction_")
        votes = self._extend(X, self._votes() * self._has_label()[:, None])
        has_votes = votes.sum(axis=1) > 0
        votes[~has_votes] = 1
        return votes / votes.sum(axis=1, keepdims=True), has_votes

    def predict(self, X: Any) -> NDArray[Any]:
        """Label new rows from their fitted neighbours.

        A fitted sample keeps its label, unless a duplicate has another. With "precomputed" every
        row counts as new: `transduction_` has the labels of the fitted ones.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            New rows, or their precomputed weights or distances to the fitted rows.

        Returns
        -------
        labels : ndarray of shape (n_samples,)
            The labels, or -1 with a warning for a row that has no labelled neighbour.
        """
        shares, has_votes = self._neighbour_shares(X)
        return self._decode(shares.argmax(axis=1), has_votes, "new rows")

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the accuracy of `predict` on the labelled rows.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            New rows, or their precomputed weights or distances to the fitted rows.
        y : array-like of shape (n_samples,)
            The true labels. Rows with -1 are ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            The weight of each row.

        Returns
        -------
        accuracy : float
            The weighted share of labelled rows that are predicted correctly.
        """
        shares, has_votes = self._neighbour_shares(X)
        y = column_or_1d(y)
        check_consistent_length(shares, y, sample_weight)
        # If -1 was read as a class, then no row is unlabelled.
        is_scored = ~unlabelled(y) | unlabelled(self.classes_).any()
        weights = np.ones(len(y)) if sample_weight is None else np.asarray(sample_weight)
        if not weights[is_scored].any():
            raise ValueError("y has no labelled row to score, or none with a weight.")
        is_right = has_votes & (self.classes_[shares.argmax(axis=1)] == y)
        return float(np.average(is_right[is_scored], weights=weights[is_scored]))
