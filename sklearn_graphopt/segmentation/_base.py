"""The base of the semi-supervised classifiers that spread seed labels over a graph.

Inside this package a class is known by its code, which is its place in `classes_`. An array called
`seeds` holds the code of each seed, and -1 for the other nodes.
"""

from abc import ABCMeta, abstractmethod
from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, issparse
from sklearn.base import ClassifierMixin
from sklearn.utils import assert_all_finite, check_consistent_length, column_or_1d, gen_batches
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from sklearn_graphopt._utils._labels import unlabelled
from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._typing import Floats, Indices, Ints, Mask
from sklearn_graphopt._utils._warnings import collected_warnings, warn
from sklearn_graphopt.graph._base._partitioner import BasePartitioner
from sklearn_graphopt.graph._builders._affinity import Affinity, SampleGraph
from sklearn_graphopt.graph._builders._images import pixel_table
from sklearn_graphopt.graph._edges import reachable_from
from sklearn_graphopt.segmentation._box import with_object_seeds
from sklearn_graphopt.segmentation._marks import MarkedImage, read_marked_image
from sklearn_graphopt.segmentation._seeded_picture import (
    SeededPicture,
    picture_of_image,
    picture_of_table,
    require_memory_for_picture,
)

# Labels are tested for being discrete on this many rows and on the distinct labels, for speed.
_ROWS_TO_TEST = 1000
# New rows are voted on in batches with about this many rows times classes, which bounds the memory.
_VOTES_PER_BATCH = 2**22


def warn_of_unreachable(reachable: Mask, kind: str, label: int) -> None:
    """`kind` is what the user calls the nodes, and `label` is what the unreachable ones get."""
    count = np.count_nonzero(~reachable)
    if count > 0:
        warn(
            f"{count} {kind} are unreachable: no path leads from them to a seed. They get the "
            f"label {label}. Add seeds there, or join them to the rest of the graph."
        )


def one_vote_each(codes: NDArray[Any], n_classes: int) -> csr_array:
    """A row for each code, with a 1 in its column. A negative code has no vote."""
    starts = np.arange(len(codes) + 1, dtype=np.intp)
    votes = (codes >= 0).astype(np.float64), np.maximum(codes, 0), starts
    return csr_array(votes, shape=(len(codes), n_classes))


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

    For a graph with a list of edges, a subclass's `fit` calls `_read_table`, and its `segment`
    `_graph_of_marks`. For an implicit grid they call `_read_pixel_table` and `_read_picture`, and
    later `_remember_picture`. They then find the code of each node, and store `transduction_`.
    """

    spacing: Any
    transduction_: NDArray[Any]
    # After `segment` on an implicit grid, this stands in for `_fitted_coordinates`.
    _fitted_pixels: Mask | None = None

    @abstractmethod
    def _votes(self) -> Floats | csr_array:
        """For each fitted row, what it tells a new neighbour about each class."""

    def _has_label(self) -> Mask:
        """Which of the fitted rows have a label."""
        return self.reachable_

    def _upgrade_from_format_2(self) -> None:
        super()._upgrade_from_format_2()
        self.neighbor_graph = "plain"

    def _read_labels(self, X: Any, y: Any) -> tuple[NDArray[Any], Indices]:
        """The sorted classes, and the seeds."""
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        y = column_or_1d(y, warn=True)
        check_consistent_length(X, y)
        assert_all_finite(y, input_name="y")
        return _encode_labels(y)

    def _read_table(self, X: Any, y: Any) -> tuple[SampleGraph, Indices]:
        """Return the graph on the rows and the seeds, and store `classes_` and `reachable_`."""
        classes, seeds = self._read_labels(X, y)
        graph = _hand_ties_to_seeds(self._build_graph(X), seeds)
        self._fitted_pixels = None
        self.classes_ = classes
        self.reachable_ = reachable_from(seeds >= 0, graph.ends)
        return graph, seeds

    def _graph_of_marks(
        self, marked: MarkedImage, affinity: Affinity
    ) -> tuple[SampleGraph, Indices, NDArray[Any]]:
        """As `_read_table`, for the pixels that are not masked. Also return the checked marks."""
        is_unmasked = marked.marks >= 0
        graph = self._build_grid(affinity, *pixel_table(marked.pixels, is_unmasked))
        self._remember(affinity, graph)
        self._fitted_pixels = None
        self._remember_marks(marked)
        labels = marked.marks[is_unmasked]
        node_seeds = np.where(labels > 0, np.searchsorted(marked.classes, labels), -1)
        self.reachable_ = reachable_from(node_seeds >= 0, graph.ends)
        return graph, node_seeds, marked.marks

    def _build_grid(self, affinity: Affinity, coordinates: Ints, channels: Floats) -> SampleGraph:
        return affinity.build_grid(coordinates, channels)

    def _read_picture(
        self, image: Any, seeds: Any, box: Any, channel_axis: int | None, spacing: Any
    ) -> tuple[SeededPicture, NDArray[Any]]:
        """As `_graph_of_marks`, for an implicit grid."""
        marked, affinity = self._read_marks(image, seeds, box, channel_axis, spacing)
        return self._picture_of_marks(with_object_seeds(marked, affinity), affinity)

    def _picture_of_marks(
        self, marked: MarkedImage, affinity: Affinity
    ) -> tuple[SeededPicture, NDArray[Any]]:
        seeded = picture_of_image(marked, affinity)
        self._fitted_affinity = asdict(affinity)
        self._fitted_features = seeded.picture.colours[seeded.rows]
        is_fitted = marked.marks >= 0
        if is_fitted.all():
            is_fitted = np.broadcast_to(True, is_fitted.shape)  # This takes no memory.
        self._fitted_coordinates, self._fitted_pixels = None, is_fitted
        self._remember_marks(marked)
        self.reachable_ = seeded.reachable[seeded.rows]
        return seeded, marked.marks

    def _read_pixel_table(
        self, X: Any, y: Any, is_required: bool = False, least_fill: float = 0.0
    ) -> SeededPicture | None:
        """As `_read_table` with "grid", for an implicit one. None if the pixels are scattered."""
        affinity = self._affinity()
        with collected_warnings() as warnings:
            classes, seeds = self._read_labels(X, y)
        table = self._check_rows(X, precomputed=False, reset=True)
        coordinates, channels = affinity.split_pixel_table(table)
        seeded = picture_of_table(coordinates, channels, seeds, affinity)
        if seeded is None and is_required:
            raise ValueError(
                'image_scale="local" needs the box around the pixels, and these fill too little of '
                'it. Fit each cluster of pixels by itself, or use image_scale="global".'
            )
        if seeded is None or len(seeds) < least_fill * len(seeded.seeds):
            return None  # `_read_table` is next, and gives the warnings.
        for warning in warnings:
            warn(str(warning), type(warning))
        self._fitted_affinity = asdict(affinity)
        self._fitted_features = channels
        self._fitted_coordinates, self._fitted_pixels = coordinates, None
        self.classes_ = classes
        self.reachable_ = seeded.reachable[seeded.rows]
        return seeded

    def _remember_picture(self, seeded: SeededPicture, beta: float, bandwidth: float) -> None:
        """Store how `predict` weighs the fitted pixels near a new one, and report the graph."""
        self._fitted_affinity = asdict(replace(Affinity(**self._fitted_affinity), beta=beta))
        self._bandwidth = bandwidth
        report("graph", nodes=len(self.reachable_), edges=seeded.n_edges())

    def _read_marks(
        self, image: Any, seeds: Any, box: Any, channel_axis: int | None, spacing: Any
    ) -> tuple[MarkedImage, Affinity]:
        """The checked arguments of `segment`, and the recipe for their grid."""
        marked = read_marked_image(image, seeds, box, channel_axis)
        require_memory_for_picture(marked.pixels)
        return marked, self._affinity(
            affinity="grid",
            metric="euclidean",
            neighbor_graph="plain",
            grid_ndim=marked.marks.ndim,
            spacing=self.spacing if spacing is None else spacing,
        )

    def _remember_marks(self, marked: MarkedImage) -> None:
        """The state is that of a fit on a table whose columns are the coordinates and channels."""
        self.n_features_in_ = marked.marks.ndim + marked.pixels.shape[-1]
        self.__dict__.pop("feature_names_in_", None)
        self.classes_ = marked.classes

    def _coordinates(self) -> Ints | None:
        if self._fitted_pixels is None:
            return self._fitted_coordinates
        return np.argwhere(self._fitted_pixels).astype(np.intc, order="C")

    def _label_image(self, marks: NDArray[Any]) -> NDArray[Any]:
        """A copy of the marks, with `transduction_` in the pixels that are not masked."""
        # The type can hold -1 where it must: only a mask cuts pixels off, and a mask is negative.
        if self.transduction_.size == marks.size:
            return self.transduction_.astype(marks.dtype).reshape(marks.shape)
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

    def _neighbour_votes(self, X: Any) -> Iterator[Floats]:
        """The votes for each class among each new row's neighbours, for a batch at a time."""
        check_is_fitted(self, "transduction_")
        votes, has_label = self._votes(), self._has_label()
        batch_size = max(_VOTES_PER_BATCH // len(self.classes_), 1)
        for weights in self._new_weights(X, len(has_label)):
            heard = weights.data * has_label[weights.indices], weights.indices, weights.indptr
            weights = csr_array(heard, shape=weights.shape)
            for rows in gen_batches(weights.shape[0], batch_size):
                sums = weights[rows] @ votes
                yield sums.toarray() if issparse(sums) else sums

    def _neighbour_shares(self, X: Any) -> tuple[Floats, Mask]:
        """The share of each class among each new row's neighbours, and whether any has a label.

        Where none has, the shares are equal.
        """
        votes = np.concatenate(list(self._neighbour_votes(X)))
        has_votes = votes.sum(axis=1) > 0
        votes[~has_votes] = 1
        return votes / votes.sum(axis=1, keepdims=True), has_votes

    def _neighbour_codes(self, X: Any) -> tuple[Indices, Mask]:
        """As `_neighbour_shares`, but only the code with the largest share."""
        codes, has_votes = [], []
        for votes in self._neighbour_votes(X):
            totals = votes.sum(axis=1, keepdims=True)
            codes.append((votes / np.where(totals > 0, totals, 1)).argmax(axis=1))
            has_votes.append(totals[:, 0] > 0)
        return np.concatenate(codes), np.concatenate(has_votes)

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
        return self._decode(*self._neighbour_codes(X), "new rows")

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
        codes, has_votes = self._neighbour_codes(X)
        y = column_or_1d(y)
        check_consistent_length(codes, y, sample_weight)
        # If -1 was read as a class, then no row is unlabelled.
        is_scored = ~unlabelled(y) | unlabelled(self.classes_).any()
        weights = np.ones(len(y)) if sample_weight is None else np.asarray(sample_weight)
        if not weights[is_scored].any():
            raise ValueError("y has no labelled row to score, or none with a weight.")
        is_right = has_votes & (self.classes_[codes] == y)
        return float(np.average(is_right[is_scored], weights=weights[is_scored]))
