"""Warn when a graphical lasso with a given penalty is probably not what was meant.

The checks read the fitted model, so they cost little and need no matrix of all pairs.
"""

import numpy as np
from scipy.sparse import csr_array

from sklearn_graphopt._utils._tables._advice import warn_of_collinear_columns
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._warnings import warn

DEFAULT_ALPHA = 0.01  # scikit-learn's

# An empty graph says little about the data if a correlation of this size could not have shown.
_VISIBLE_CORRELATION = 0.1
# Collinearity shapes a fit only if the model lets the other columns explain this share of one.
_SUSPECT_SHARE = 0.5
# That column is then tested against at most this many of its neighbours.
_MAX_SUSPECTS = 50


def warn_of_heavy_default(alpha: float, variances: Floats) -> None:
    """For a fit that has no edge."""
    if alpha != DEFAULT_ALPHA or len(variances) < 2:
        return
    typical = float(np.median(variances))
    if alpha > _VISIBLE_CORRELATION * typical:
        warn(
            f"The graph is empty, because the default alpha={alpha} is above every covariance: a "
            f"typical variance is only {typical:.2g}. Set standardize=True, or a smaller alpha."
        )


def warn_if_best_explained_is_collinear(
    table: Table, explained_shares: Floats, adjacency: csr_array
) -> None:
    """Test whether the column that the model explains best is a sum of its neighbours."""
    suspect = explained_shares.argmax()
    if explained_shares[suspect] < _SUSPECT_SHARE:
        return
    edges = slice(adjacency.indptr[suspect], adjacency.indptr[suspect + 1])
    strongest = adjacency.data[edges].argsort()[-_MAX_SUSPECTS:]
    warn_of_collinear_columns(table, np.append(adjacency.indices[edges][strongest], suspect))
