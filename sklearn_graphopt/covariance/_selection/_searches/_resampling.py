"""Which rows of a table go into each fold of cross-validation, and each subsample of StARS."""

from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from sklearn.model_selection import PredefinedSplit, check_cv

from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt._utils._validation import check_real

Fold: TypeAlias = tuple[Indices, Indices]  # the training rows and the test rows

# Test rows are scattered if they come in runs that are on average shorter than this. Each is then
# next to a training row, or nearly so.
_SHORTEST_BLOCK = 5
# Up to this many samples are shuffled one by one. From more, each is drawn by itself with the same
# chance, and the size of a subsample varies by a percent at the default.
_MAX_SHUFFLED = 10**6
_MAX_WHOLE = 2**31 - 1  # larger weights cannot be counts for NumPy's binomial on every platform


def make_folds(cv: Any, table: Table, X: Any, y: Any, params: dict[str, Any]) -> list[Fold]:
    """The folds, as positions in the table, which lacks the rows of X that are empty or weightless.

    scikit-learn's splitters are shown only the table's rows, so the others change nothing. Listed
    folds and other splitters may hold positions in X, so they are shown all of it.
    """
    is_kept = table.is_kept
    splitter = check_cv(cv, y, classifier=False)
    if is_kept is None:
        return _checked(list(splitter.split(table.X, y, **params)), len(table.X))
    if not _holds_positions(cv):
        y = None if y is None else _of_kept_rows(y, "y", table)
        params = {
            name: None if values is None else _of_kept_rows(values, name, table)
            for name, values in params.items()
        }
        return _checked(list(splitter.split(table.X, y, **params)), len(table.X))

    position = is_kept.cumsum() - 1
    folds = [
        (position[train[is_kept[train]]], position[test[is_kept[test]]])
        for train, test in _checked(list(splitter.split(X, y, **params)), len(is_kept))
    ]
    return _checked([fold for fold in folds if min(map(len, fold)) > 0], len(table.X))


def _holds_positions(cv: Any) -> bool:
    if cv is None or np.isscalar(cv):
        return False
    is_standard = type(cv).__module__.startswith("sklearn.model_selection")
    return not is_standard or isinstance(cv, PredefinedSplit)


def _checked(folds: list[Any], n_rows: int) -> list[Fold]:
    """The folds as positions, though they may have come as masks."""
    rows = np.arange(n_rows, dtype=np.intp)
    has_rows = all(np.size(part) > 0 and rows[part].size > 0 for fold in folds for part in fold)
    if not (folds and has_rows):
        raise ValueError("cv must give at least one fold, each with training and test rows.")
    return [(rows[train], rows[test]) for train, test in folds]


def _of_kept_rows(values: Any, name: str, table: Table) -> Any:
    """From an entry for each row of X, those for the rows of the table."""
    n_rows = len(table.X if table.is_kept is None else table.is_kept)
    values = np.asarray(values)
    if values.shape[:1] != (n_rows,):
        raise ValueError(
            f"{name} must have an entry for each of {n_rows} rows; got {values.shape}."
        )
    return values if table.is_kept is None else values[table.is_kept]


def is_scattered(fold: Fold) -> bool:
    """Whether the test rows lie among the training rows, and not in blocks of their own."""
    _, test = fold
    n_runs = 1 + np.count_nonzero(np.diff(np.sort(test)) > 1)
    return bool(len(test) < _SHORTEST_BLOCK * n_runs)


class Subsample(NamedTuple):
    """Sorted rows of a table, and their weights unless they keep their own."""

    rows: Indices
    weights: Floats | None = None

    def of(self, table: Table) -> Table:
        part = table.take(self.rows)
        return part if self.weights is None else replace(part, weights=self.weights)


def draw_subsamples(
    table: Table, groups: Any, size: Any, n_subsamples: int, random: np.random.RandomState
) -> list[Subsample]:
    """Draw without replacement: groups if there are any, or else the samples that rows stand for.

    Rows whose weights are not all whole are drawn alike, and keep their weights.
    """
    if groups is not None:
        labels = _group_labels(groups, table)
        n = int(labels.max()) + 1
        size = _checked_size(size, n, "groups", least=1)
        chosen = (random.permutation(n)[:size] for _ in range(n_subsamples))
        return [Subsample(np.flatnonzero(np.isin(labels, some))) for some in chosen]

    weights = table.weights
    is_counted = weights is not None and (weights % 1 == 0).all() and weights.max() <= _MAX_WHOLE
    # Where rows repeat, the draw must not depend on how: by a weight, or by copies in any place.
    order = np.arange(len(table.X), dtype=np.intp)
    if is_counted or _has_repeated_rows(table.X):
        order = np.lexsort(table.X.T)
    if weights is not None and is_counted:
        counts = weights[order].astype(np.int64)
        size = _checked_size(size, int(counts.sum()), "samples")
        return [_draw_counts(order, counts, size, random) for _ in range(n_subsamples)]
    size = _checked_size(size, len(order), "rows")
    chosen = (random.permutation(len(order))[:size] for _ in range(n_subsamples))
    return [Subsample(np.sort(order[some])) for some in chosen]


def _draw_counts(rows: Indices, counts: Any, size: int, random: np.random.RandomState) -> Subsample:
    """Draw from the table in which each of the rows is repeated by its count."""
    total = int(counts.sum())
    if total <= _MAX_SHUFFLED:
        places = counts.cumsum().searchsorted(random.permutation(total)[:size], side="right")
        drawn = np.bincount(places, minlength=len(rows))
    else:
        drawn = random.binomial(counts.astype(np.intc), size / total)
    weights = np.zeros(len(rows))
    weights[rows] = drawn
    return Subsample(np.flatnonzero(weights), weights[weights > 0])


def condensed(table: Table) -> Table:
    """A complete table with its equal rows joined by their weights, in an order of their own.

    Repeated rows and whole weights then give the same moments to the last bit.
    """
    if table.has_gaps or (table.weights is None and not _has_repeated_rows(table.X)):
        return table
    order = np.lexsort(table.X.T)
    X = table.X[order]
    firsts = np.flatnonzero(np.append(True, (X[1:] != X[:-1]).any(axis=1)))
    weights = np.ones(len(X)) if table.weights is None else table.weights[order]
    return replace(table, X=X[firsts], weights=np.add.reduceat(weights, firsts), is_kept=None)


def _has_repeated_rows(X: Floats) -> bool:
    if len(np.unique(X[:, 0])) == len(X):  # most tables end here
        return False
    return len({row.tobytes() for row in X}) < len(X)


def _group_labels(groups: Any, table: Table) -> Indices:
    """For each row of the table, the number of its group."""
    values = _of_kept_rows(groups, "groups", table)
    if values.ndim != 1:
        raise ValueError(f"groups must have one label for each row; got shape {values.shape}.")
    try:
        names, labels = np.unique(values, return_inverse=True)
        is_labelled = bool((names == names).all())  # NaN is not equal to itself
    except TypeError:
        is_labelled = False
    if not is_labelled:
        raise ValueError("groups must have a label for every row, and all of one kind.")
    return labels


def _checked_size(subsample_size: Any, n: int, unit: str, least: int = 2) -> int:
    size = subsample_size
    if size is None:  # the rule of R's huge
        size = int(10 * n**0.5 if n > 144 else 0.8 * n)
    elif check_real(size, "subsample_size", closed="neither") < 1:
        size = int(size * n)
    if not (least <= size < n and size == int(size)):
        raise ValueError(
            f"subsample_size={subsample_size} gives {size} of the {n} {unit}. It must give a whole "
            f"number, at least {least} and fewer than all."
        )
    return int(size)
