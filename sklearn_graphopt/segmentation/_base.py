"""The base of the semi-supervised classifiers that spread seed labels over a graph."""

from abc import ABCMeta, abstractmethod
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import ClassifierMixin
from sklearn.utils import assert_all_finite, check_consistent_length, column_or_1d
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from sklearn_graphopt._utils._labels import unlabelled
from sklearn_graphopt._utils._typing import Floats, Indices, Mask
from sklearn_graphopt._utils._warnings import warn
from sklearn_graphopt.graph import _partitioner
from sklearn_graphopt.graph._affinity import SampleGraph
from sklearn_graphopt.graph._grid import check_seeded_image, pixel_table
from sklearn_graphopt.graph._laplacian import reachable_from


def warn_of_unreachable(reachable: Mask, kind: str, label: int) -> None:
    if count := np.count_nonzero(~reachable):
        warn(
            f"{count} {kind} are unreachable: no path leads from them to a seed. They get the "
            f"label {label}. Add seeds there, or join them to the rest of the graph."
        )


class BaseSegmenter(ClassifierMixin, _partitioner.BasePartitioner, metaclass=ABCMeta):
    spacing: Any

    @abstractmethod
    def _spread(self, graph: SampleGraph, seeds: Indices, **extra: Any) -> Indices:
        """Return the class of each reachable node, given -1 or a class for each node."""

    @abstractmethod
    def _votes(self) -> Floats:
        """For each fitted row, what it tells a new neighbour about each class."""

    def _fit(self, X: Any, y: Any, **extra: Any) -> Self:
        classes, seeds = self._read_labels(X, y)
        self._fit_graph(self._build_graph(X), classes, seeds, "rows", **extra)
        return self

    def _segment(
        self, image: Any, seeds: Any, channel_axis: int | None, spacing: Any, **extra: Any
    ) -> NDArray[Any]:
        pixels, marks = check_seeded_image(image, seeds, channel_axis)
        inside = marks >= 0
        labels = marks[inside]
        classes = np.unique(labels[labels > 0]).astype(np.int64)
        if classes.size == 0:
            raise ValueError("No seeds: give at least one pixel a positive label.")
        spacing = self.spacing if spacing is None else spacing
        affinity = self._affinity(affinity="grid", grid_ndim=marks.ndim, spacing=spacing)
        graph = self._remember(affinity, affinity.build_grid(*pixel_table(pixels, inside)))
        self.n_features_in_ = marks.ndim + pixels.shape[-1]
        self.__dict__.pop("feature_names_in_", None)
        codes = np.where(labels > 0, np.searchsorted(classes, labels), -1)
        self._fit_graph(graph, classes, codes, "pixels", **extra)
        result = marks.copy()  # only a mask can cut pixels off, and then the type is signed
        result[inside] = self.transduction_
        return result

    def _fit_graph(
        self, graph: SampleGraph, classes: NDArray[Any], seeds: Indices, kind: str, **extra: Any
    ) -> None:
        self.classes_ = classes
        self.reachable_ = reachable_from(seeds >= 0, graph.ends)
        codes = self._spread(graph, seeds, **extra)
        self.transduction_ = self._name(codes, self._labelled(), kind)

    def _labelled(self) -> Mask:
        return self.reachable_

    def _name(self, codes: Indices, known: Mask, kind: str) -> NDArray[Any]:
        labels = self.classes_[codes]
        if not known.all():
            warn_of_unreachable(known, kind, -1)
            if labels.dtype.kind not in "if":
                labels = labels.astype(np.int64 if labels.dtype.kind in "bu" else object)
            labels[~known] = -1
        return labels

    def _read_labels(self, X: Any, y: Any) -> tuple[NDArray[Any], Indices]:
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        y = column_or_1d(y, warn=True)
        check_consistent_length(X, y)
        assert_all_finite(y, input_name="y")
        unknown = unlabelled(y)
        if len(y) and unknown.all():
            raise ValueError("No seeds: every entry of y is -1. Label at least one row per class.")
        for row in np.flatnonzero([label is None for label in y] if y.dtype == object else [])[:1]:
            raise ValueError(f"y is None in row {row}. Mark the unlabelled rows with -1.")
        known = y[~unknown]
        check_classification_targets(known[:1000])
        classes, codes = np.unique(known, return_inverse=True)
        check_classification_targets(np.tile(classes, 3))
        seeds = np.full(len(y), -1)
        seeds[~unknown] = codes
        if len(classes) == 1 and unknown.any():
            warn(
                f"y holds only -1 and {classes[0]}. With one class there would be nothing to "
                "separate, so -1 is read as a class, and not as unlabelled."
            )
            classes = np.concatenate([y[unknown][:1], classes])
            seeds += 1
            if classes.dtype.kind != "O" and classes[0] > classes[1]:
                classes, seeds = classes[::-1].copy(), 1 - seeds
        return classes, seeds

    def _poll(self, X: Any) -> tuple[Floats, Mask]:
        """The share of each class among a new row's neighbours, and whether any has a class."""
        check_is_fitted(self, "transduction_")
        votes = self._extend(X, self._votes() * self._labelled()[:, None])
        known = votes.sum(axis=1) > 0
        votes[~known] = 1
        return votes / votes.sum(axis=1, keepdims=True), known

    def predict(self, X: Any) -> NDArray[Any]:
        """Label new rows from their fitted neighbours.

        A fitted sample keeps its label, unless a duplicate has another. With "precomputed" every
        row counts as new: `transduction_` has the labels of the fitted ones.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            New rows. With "precomputed", their weights to the fitted rows.

        Returns
        -------
        labels : ndarray of shape (n_samples,)
            The labels, or -1 with a warning for a row that has no labelled neighbour.
        """
        shares, known = self._poll(X)
        return self._name(shares.argmax(axis=1), known, "new rows")

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the accuracy of `predict` on the labelled rows.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            New rows. With "precomputed", their weights to the fitted rows.
        y : array-like of shape (n_samples,)
            The true labels. Rows with -1 are ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            The weight of each row.

        Returns
        -------
        accuracy : float
            The weighted share of labelled rows that are predicted correctly.
        """
        shares, known = self._poll(X)
        y = column_or_1d(y)
        check_consistent_length(shares, y, sample_weight)
        rows = ~unlabelled(y) | unlabelled(self.classes_).any()
        weights = np.ones(len(y)) if sample_weight is None else np.asarray(sample_weight)
        if not weights[rows].any():
            raise ValueError("y has no labelled row to score, or none with a weight.")
        right = known & (self.classes_[shares.argmax(axis=1)] == y)
        return float(np.average(right[rows], weights=weights[rows]))
