"""What heavy tails cost a partial correlation.

If some rows are wilder than others in all columns at once, as days are on a stock market, unrelated
residuals are large together. Their product then varies more than a Gaussian's does, by the factor
1 + kurtosis for an elliptical distribution: Muirhead (1982), "Aspects of multivariate statistical
theory".
"""

import numpy as np

from sklearn_graphopt._utils._tables._gaps import complete_rows
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats

# For Gaussian rows the estimated factor has a standard error of about 2 / sqrt(n pairs). It counts
# only if it is five of those above 1, so that such rows get the Gaussian errors exactly.
_NOTABLE_EXCESS = 10


def tail_inflation(centred: Table, P: Floats, n_samples: float) -> float:
    """The factor by which every variance grows, for centred rows whose precision is about P."""
    p = len(P)
    if p < 2:
        return 1.0
    is_seen, shares = ~np.isnan(centred.X), centred.row_shares()[:, None]
    residuals = np.where(is_seen, _residuals(centred, P), 0.0)
    variances = (shares * residuals**2).sum(axis=0) / centred.seen_shares()
    residuals /= np.sqrt(np.where(variances > 0, variances, 1))

    # Each mean is over all rows, with zeros at the gaps.
    together = (shares * is_seen).T @ is_seen
    products = (shares * residuals).T @ residuals
    fourth_moments = (shares * residuals**2).T @ residuals**2
    is_pair = np.tri(p, k=-1, dtype=bool) & (together > 0)
    if not is_pair.any():
        return 1.0
    if_gaussian = together[is_pair] + 2 * products[is_pair] ** 2 / together[is_pair]
    factor = float(fourth_moments[is_pair].sum() / if_gaussian.sum())
    is_notable = factor > 1 + _NOTABLE_EXCESS / (n_samples * is_pair.sum()) ** 0.5
    return factor if is_notable else 1.0


def _residuals(centred: Table, P: Floats) -> Floats:
    """Of each value given the others in its row, with one variance all the way down a column."""
    if not centred.has_gaps:
        return centred.X @ P
    filled, _, _, diagonals = complete_rows(centred.X, P, with_diagonals=True)
    assert diagonals is not None
    return filled @ P / np.sqrt(np.where(np.isnan(centred.X), 1, diagonals))
