"""Warnings for a table whose certified optimum is probably not what was meant.

Each names its cure. Each check is cheap beside a fit, and is silent on ordinary data.
"""

import numpy as np

from sklearn_graphopt._utils._tables._collinear import collinear_columns
from sklearn_graphopt._utils._tables._counts import effective_count
from sklearn_graphopt._utils._tables._pairwise import unseen_pairs
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats, Indices, Names
from sklearn_graphopt._utils._validation import ASYMMETRY, name_columns
from sklearn_graphopt._utils._warnings import warn

# At this ratio of standard deviations, one penalty is a hundred times heavier on some pairs than on
# others. Columns in one unit, such as the returns of stocks, stay below it.
UNEQUAL_DEVIATIONS = 10

# A column is a series in time if, over lags 1 to 5, its least mean squared difference is below
# this share of its largest. An autoregression with coefficient 0.4 is at the limit, and has lost
# over a quarter of its samples. Rows that are only sorted by class, which Bartlett's count would
# flag, are near 1.
_SERIAL_RATIO = 0.6
_LONG_LAG = 5
# There is no warning unless this share of the columns are series, and at least two: one alone is
# not joined to others by chance, and may be what the table is sorted by.
_SERIAL_SHARE = 1 / 3
# For independent rows that ratio has a standard error of about 1.4 / sqrt(n). So it must also be
# this many times 1 / sqrt(n) below 1: from lag 1 to lag 5, and between any two lags.
_SMOOTH_NOISE = 4
_UNEVEN_NOISE = 6
# There is no warning unless the effective count is below this share of the rows.
_NOTABLE_LOSS = 0.8
# The ratio is taken on at most this many rows and columns.
_PROBED_ROWS = 500
_PROBED_COLUMNS = 16


def warn_of_unequal_units(variances: Floats, names: Names) -> None:
    """For a penalty that is the same for all pairs, in the units of the data."""
    positive = np.where(variances > 0, variances, np.inf)
    least, most = int(positive.argmin()), int(variances.argmax())
    low, high = float(positive[least]) ** 0.5, float(max(variances[most], 0)) ** 0.5
    if UNEQUAL_DEVIATIONS * low < high < np.inf:
        warn(
            f"The standard deviation of {name_columns([most], names)} is {high / low:.3g} times "
            f"that of {name_columns([least], names)}, so the penalty falls very unequally on "
            "them, and the graph reflects their units. Set standardize=True."
        )


def warn_of_matrix_as_samples(table: Table, *, takes_precomputed: bool = True) -> None:
    """For samples that look like their own covariance or correlation matrix."""
    X = table.X
    if len(X) != table.n_columns or len(X) < 3 or not X.diagonal().min() > 0:
        return
    scale = np.sqrt(X.diagonal())
    with np.errstate(over="ignore", invalid="ignore"):
        # The first row and column rule out almost any table, without a pass over all of it.
        if not (np.abs(X[0] - X[:, 0]) <= ASYMMETRY * scale[0] * scale).all():
            return
        R = X / np.outer(scale, scale)
        is_covariance = np.abs(R - R.T).max() <= ASYMMETRY and np.abs(R).max() <= 1 + ASYMMETRY
    if is_covariance:
        cure = "set covariance='precomputed'."
        if not takes_precomputed:
            cure = "pass the samples, or use GraphicalLassoIC(covariance='precomputed')."
        warn(
            "X is square and symmetric, like a covariance or correlation matrix, but its rows are "
            f"taken as samples. If it is such a matrix, {cure}"
        )


def warn_of_dependent_rows(table: Table, cure: str = "Set n_samples='effective'.") -> None:
    """For a criterion or a test that counts every row as an independent sample."""
    if not _has_series(table.X):
        return
    n_rows = len(table.X)
    count = effective_count(Table(table.X, has_gaps=table.has_gaps))
    if count < _NOTABLE_LOSS * n_rows:
        warn(
            f"Neighbouring rows depend on each other, as in a time series: the {n_rows:,} rows are "
            f"worth about {count:,.0f} independent samples, so unrelated columns may be joined. "
            f"{cure}"
        )


def _has_series(X: Floats) -> bool:
    """Whether, in many columns, how near two rows are depends on how far apart they stand.

    A smooth series is nearest at lag 1, and one that oscillates may be at another.
    """
    probed = X[:_PROBED_ROWS, :: -(-X.shape[1] // _PROBED_COLUMNS)]
    noise = len(probed) ** -0.5
    if _SMOOTH_NOISE * noise >= 1:
        return False
    sizes = _mean_squared_differences(np.ascontiguousarray(probed))
    least, largest = sizes.min(axis=0), sizes.max(axis=0)
    is_smooth = sizes[0] < min(_SERIAL_RATIO, 1 - _SMOOTH_NOISE * noise) * sizes[-1]
    is_uneven = least < min(_SERIAL_RATIO, 1 - _UNEVEN_NOISE * noise) * largest
    n_series = np.count_nonzero(is_smooth | is_uneven)
    return bool(n_series >= max(2, _SERIAL_SHARE * np.count_nonzero(largest > 0)))


def _mean_squared_differences(X: Floats) -> Floats:
    """A row for each lag from 1, and a column for each of X's. It is NaN if no pair has values."""
    sizes = np.empty((_LONG_LAG, X.shape[1]))
    has_gaps = np.isnan(X).any()
    with np.errstate(over="ignore", invalid="ignore"):
        for lag in range(1, _LONG_LAG + 1):
            steps = X[lag:] - X[:-lag]
            n_pairs = len(steps)
            if has_gaps:
                n_pairs, steps = (~np.isnan(steps)).sum(axis=0), np.nan_to_num(steps)
            sizes[lag - 1] = np.einsum("ij,ij->j", steps, steps) / n_pairs
    return np.where(np.isfinite(sizes), sizes, np.nan)


def warn_of_unseen_pairs(table: Table) -> None:
    """For a method that goes on although two columns never have a value in the same row."""
    description = describe_unseen_pairs(table)
    if description:
        warn(
            f"{description}, so the data cannot say whether they are linked. Drop one of the two, "
            "or read nothing into that pair."
        )


def refuse_unseen_pairs(table: Table) -> None:
    """For pairwise moments, which do not exist for such a pair."""
    description = describe_unseen_pairs(table)
    if description:
        raise ValueError(
            f"{description}, so they have no correlation. Drop one of the two, or for plain "
            "numbers set missing='em'."
        )


def describe_unseen_pairs(table: Table) -> str:
    """The start of a message that names the first such pair, or "" if there is none."""
    pairs = unseen_pairs(table)
    if len(pairs) == 0:
        return ""
    others = f" (nor have {len(pairs) - 1:,} other pairs)" if len(pairs) > 1 else ""
    return f"The {name_columns(pairs[0], table.names)} never have a value in the same row{others}"


def warn_of_collinear_columns(table: Table, among: Indices | None = None) -> None:
    """Name one set of exactly collinear columns, if there is any. It costs a covariance of them."""
    columns = collinear_columns(table, among)
    if len(columns):
        # The redundant one is most often the last of its set, and only the first few are named.
        named = name_columns(np.roll(columns, 1), table.names)
        warn(
            f"The {named} are collinear: one is a copy or a sum of the rest, as a total score is. "
            "That forces edges among them, and hides their links to other columns. Drop the "
            "redundant one. Only one such set is named at a time."
        )
