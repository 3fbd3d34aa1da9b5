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
from sklearn_graphopt._utils._tables._pairwise import pair_counts
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats, Mask

# For Gaussian rows, the factor of one pair has a standard error of about sqrt(8 / n), and that of
# all pairs together one of sqrt(4 / (n pairs)).
_VARIANCE_OF_ONE = 8
_VARIANCE_OF_ALL = 4
# A factor counts only if it is this many of those too high, so Gaussian rows keep their own errors.
_NOTABLE_ERRORS = 5


def tail_inflation(centred: Table, P: Floats, n_samples: float) -> float | Floats:
    """The factor by which each pair's variance grows, for centred rows of about the precision P."""
    together = pair_counts(centred) / centred.total_weight
    is_pair = np.tri(len(P), k=-1, dtype=bool) & (together > 0)
    if not is_pair.any():
        return 1.0
    together = together[is_pair]
    ratios = _ratios_to_gaussian(centred, P, is_pair) * together

    common = np.average(ratios, weights=together)
    if common < _notable_ratio(_VARIANCE_OF_ALL, n_samples * len(together)):
        common = 1.0
    stands_out = ratios > common * _notable_ratio(_VARIANCE_OF_ONE, n_samples * together)
    factors = np.full(P.shape, common)
    factors[is_pair] = np.where(stands_out, ratios, common)
    return np.maximum(factors, factors.T)


def _notable_ratio(variance: float, count: float | Floats) -> float | Floats:
    return 1 + _NOTABLE_ERRORS * (variance / count) ** 0.5


def _ratios_to_gaussian(centred: Table, P: Floats, is_pair: Mask) -> Floats:
    """For each pair, E[a^2 b^2] / (E[a^2] E[b^2] + 2 E[a b]^2), with zeros for a and b at gaps.

    Here a and b are the two variables' residuals given all but each other: otherwise an edge that a
    wild row has put into P would explain that row away. From the residuals x and y given all
    others, and the partial correlation r, they are a = x + r y and b = y + r x.
    """
    is_seen, shares = ~np.isnan(centred.X), centred.row_shares()[:, None]
    residuals = np.where(is_seen, _residuals(centred, P), 0.0)

    def means(of_x: Floats, of_y: Floats) -> tuple[Floats, Floats]:
        """The mean product for each pair, and the same with x and y swapped."""
        products = (shares * of_x).T @ of_y
        return products[is_pair], products.T[is_pair]

    squares = residuals**2
    xx, yy = means(squares, is_seen)
    xy, _ = means(residuals, residuals)
    xxxx, yyyy = means(squares**2, is_seen)
    xxxy, xyyy = means(squares * residuals, residuals)
    xxyy, _ = means(squares, squares)

    scale = np.sqrt(P.diagonal())
    r = (-P / np.outer(scale, scale))[is_pair]
    c = 1 + r**2  # so that a b = c x y + r (x^2 + y^2)
    aa, bb = xx + 2 * r * xy + r**2 * yy, yy + 2 * r * xy + r**2 * xx
    ab = c * xy + r * (xx + yy)
    aabb = c**2 * xxyy + 2 * r * c * (xxxy + xyyy) + r**2 * (xxxx + 2 * xxyy + yyyy)
    if_gaussian = aa * bb + 2 * ab**2
    return aabb / np.where(if_gaussian > 0, if_gaussian, np.inf)


def _residuals(centred: Table, P: Floats) -> Floats:
    """Of each value given the others in its row, with variance 1 if P is right."""
    if not centred.has_gaps:
        return centred.X @ P / np.sqrt(P.diagonal())
    filled, _, _, diagonals = complete_rows(centred.X, P, with_diagonals=True)
    assert diagonals is not None
    return filled @ P / np.sqrt(np.where(np.isnan(centred.X), 1, diagonals))
