"""Cross-validation for semi-supervised estimators."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.model_selection import BaseCrossValidator
from sklearn.utils import check_consistent_length, check_random_state, column_or_1d

from sklearn_graphopt._utils._labels import unlabelled
from sklearn_graphopt._utils._typing import Indices
from sklearn_graphopt._utils._validation import check_flag, check_integer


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

    See Also
    --------
    sklearn.model_selection.StratifiedKFold : Folds for data in which every row is labelled.

    Examples
    --------
    >>> from sklearn_graphopt.model_selection import LabeledKFold
    >>> y = [0, 0, -1, 1, 1]
    >>> [(a.tolist(), b.tolist()) for a, b in LabeledKFold(2).split(y, y)]
    [([1, 2, 4], [0, 3]), ([0, 2, 3], [1, 4])]
    """

    # With metadata routing on, this makes a search pass `groups` to `split` without being asked.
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
        labelled = np.flatnonzero(~unlabelled(y))

        # Without groups, each labelled row is a group of its own.
        group_names = labelled if groups is None else column_or_1d(groups)[labelled]
        _, first_member, group = np.unique(group_names, return_index=True, return_inverse=True)
        n_groups = len(first_member)
        if n_groups < self.n_splits:
            what = "rows" if groups is None else "groups"
            raise ValueError(
                f"n_splits is {self.n_splits}, but there are only {n_groups} labelled {what}. "
                "Lower it."
            )

        # A group counts towards the class of its first row. Unlabelled rows are in no fold.
        fold_of_group = self._deal_groups(y[labelled[first_member]])
        fold_of_row = np.full(len(y), -1, dtype=np.intp)
        fold_of_row[labelled] = fold_of_group[group]
        for fold in range(self.n_splits):
            yield np.flatnonzero(fold_of_row != fold), np.flatnonzero(fold_of_row == fold)

    def _deal_groups(self, class_of_group: NDArray[Any]) -> Indices:
        """Sort the groups by class, and give them to the folds in turn. Return the fold of each."""
        order = np.arange(len(class_of_group), dtype=np.intp)
        if self.shuffle:
            order = check_random_state(self.random_state).permutation(order)
        order = order[np.argsort(class_of_group[order], kind="stable")]
        position = np.argsort(order)
        return position % self.n_splits
