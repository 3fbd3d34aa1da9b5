"""Keep one rare item from setting the count of samples for all the other columns.

A criterion has one count for all pairs. The latent correlations of an item that a few people
endorsed are mostly noise. A count that is low enough for them hides every other edge, and one that
suits the rest joins that item to everything.
"""

import numpy as np

from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt.covariance._moments._latent._levels import row_counts
from sklearn_graphopt.covariance._moments._recipe import Moments

# A column is left alone if it has this share of the median column's efficiency.
_LEAST_SHARE = 0.5
# The size of a weak but real correlation. Shrinkage fades once the added noise is below it, so with
# enough rows every column is left alone.
_WEAK_CORRELATION = 0.1


def with_even_noise(moments: Moments, table: Table) -> Moments:
    """Latent correlations, with those of the noisiest columns shrunk towards 0.

    Multiplying a column's correlations by d divides its efficiency by d^2, and keeps the matrix
    definite. Moments that are not from ranks are returned as they are.
    """
    S, units, efficiency = moments
    if efficiency is None or units.margins is None:
        return moments
    median = np.median(efficiency)
    floor = np.maximum(efficiency, _LEAST_SHARE * median)
    added_variance = (1 / efficiency - 1 / floor) / (row_counts(table).sum() * median)
    posterior_share = 1 / (1 + added_variance / _WEAK_CORRELATION**2)
    factors = np.maximum(posterior_share, np.sqrt(efficiency / floor))
    shrunk = S * np.outer(factors, factors)
    np.fill_diagonal(shrunk, S.diagonal())
    return Moments(shrunk, units, efficiency / factors**2)
