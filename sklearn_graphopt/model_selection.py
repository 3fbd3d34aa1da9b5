"""Cross-validation for semi-supervised estimators."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator
from sklearn.utils import check_consistent_length, check_random_state, column_or_1d

from sklearn_graphopt._utils._labels import unlabelled
from sklearn_graphopt._utils._typing import Indices
from sklearn_graphopt._utils._validation import check_flag, check_integer

__all__ = ["LabeledKFold"]


class LabeledKFold(BaseCrossValidator):
    """Folds of the labelled rows. The unlabelled rows, where y is -1, are in every training set.

    Each class is spread evenly over the folds. With `groups`, such as the strokes of a scribble, a
    group is held out whole: its pixels would otherwise be predicted from their own stroke.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds, at least 2.
    shuffle : bool, default=False
        Deal the rows or groups of each class in random order.
    random_state : int, RandomState instance or None, default=None
        The source of that order.

    Examples
    --------
    >>> from sklearn_graphopt.model_selection import LabeledKFold
    >>> y = [0, 0, -1, 1, 1]
    >>> [(a.tolist(), b.tolist()) for a, b in LabeledKFold(2).split(y, y)]
    [([1, 2, 4], [0, 3]), ([0, 2, 3], [1, 4])]
    """

    __metadata_request__split = {"groups": True}  # noqa: RUF012

    def __init__(
        self, n_splits: int = 5, *, shuffle: bool = False, random_state: Any = None
    ) -> None:
        self.n_splits = check_integer(n_splits, "n_splits", 2)
        self.shuffle = check_flag(shuffle, "shuffle")
        self.random_state = random_state

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of folds. The arguments are ignored."""
        return self.n_splits

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Indices, Indices]]:
        """Yield the training rows and the test rows of each fold.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Used only for its length.
        y : array-like of shape (n_samples,)
            The labels, with -1 for unlabelled rows.
        groups : array-like of shape (n_samples,), default=None
            The group of each labelled row. The entries of the other rows are unused.

        Yields
        ------
        train : ndarray of int
            The unlabelled rows, and the labelled rows of the other folds.
        test : ndarray of int
            Labelled rows.
        """
        if y is None:
            raise ValueError("LabeledKFold needs y, to tell which rows are labelled.")
        check_consistent_length(X, y, groups)
        y = column_or_1d(y)
        rows = np.flatnonzero(~unlabelled(y))
        names = rows if groups is None else column_or_1d(groups)[rows]
        _, first, unit = np.unique(names, return_index=True, return_inverse=True)
        if len(first) < self.n_splits:
            raise ValueError(
                f"n_splits is {self.n_splits}, but there are only {len(first)} labelled "
                f"{'rows' if groups is None else 'groups'}. Lower it."
            )
        order = np.arange(len(first))
        if self.shuffle:
            order = check_random_state(self.random_state).permutation(order)
        order = order[np.argsort(y[rows[first[order]]], kind="stable")]
        fold = np.full(len(y), -1)
        fold[rows] = (np.argsort(order) % self.n_splits)[unit]
        for k in range(self.n_splits):
            yield np.flatnonzero(fold != k), np.flatnonzero(fold == k)
