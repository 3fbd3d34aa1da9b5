"""What heavy tails cost a partial correlation.

If some rows are wilder than others in all columns at once, as days are on a stock market, unrelated
residuals are large together. Their product then varies more than a Gaussian's does, by the factor
1 + kurtosis for an elliptical distribution: Muirhead (1982), "Aspects of multivariate statistical
theory".

If each column has wild values of its own, two of them fall in one row now and then, and that row
alone correlates the pair. The mean square of the pair's product shows it, and sets that pair's
factor. A few rows then cannot make a discovery, however large they are.
"""

import numpy as np

from sklearn_graphopt._utils._tables._gaps import complete_rows
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats

# For Gaussian rows, the factor of one pair has a standard error of about sqrt(8 / n), and that of
# all pairs together one of sqrt(4 / (n pairs)).
_VARIANCE_OF_ONE = 8
_VARIANCE_OF_ALL = 4
# A factor counts only if it is this many of those too high, so Gaussian rows keep their own errors.
_NOTABLE_ERRORS = 5


def tail_inflation(centred: Table, P: Floats, n_samples: float) -> float | Floats:
    """The factor by which each pair's variance grows, for centred rows of about the precision P."""
    p = len(P)
    if p < 2:
        return 1.0
    is_seen, shares = ~np.isnan(centred.X), centred.row_shares()[:, None]
    residuals = np.where(is_seen, _residuals(centred, P), 0.0)
    variances = (shares * residuals**2).sum(axis=0) / centred.seen_shares()
    residuals /= np.sqrt(np.where(variances > 0, variances, 1))

    # Each mean is over all rows, with zeros at the gaps.
    together = (shares * is_seen).T @ is_seen
    is_pair = np.tri(p, k=-1, dtype=bool) & (together > 0)
    if not is_pair.any():
        return 1.0
    together = together[is_pair]
    products = ((shares * residuals).T @ residuals)[is_pair]
    fourth_moments = ((shares * residuals**2).T @ residuals**2)[is_pair]
    if_gaussian = together + 2 * products**2 / together

    common = fourth_moments.sum() / if_gaussian.sum()
    if common < _notable_ratio(_VARIANCE_OF_ALL, n_samples * len(together)):
        common = 1.0
    own = fourth_moments / if_gaussian
    stands_out = own > common * _notable_ratio(_VARIANCE_OF_ONE, n_samples * together)
    factors = np.full((p, p), common)
    factors[is_pair] = np.where(stands_out, own, common)
    return np.maximum(factors, factors.T)


def _notable_ratio(variance: float, count: float | Floats) -> float | Floats:
    return 1 + _NOTABLE_ERRORS * (variance / count) ** 0.5


def _residuals(centred: Table, P: Floats) -> Floats:
    """Of each value given the others in its row, with one variance all the way down a column."""
    if not centred.has_gaps:
        return centred.X @ P
    filled, _, _, diagonals = complete_rows(centred.X, P, with_diagonals=True)
    assert diagonals is not None
    return filled @ P / np.sqrt(np.where(np.isnan(centred.X), 1, diagonals))
