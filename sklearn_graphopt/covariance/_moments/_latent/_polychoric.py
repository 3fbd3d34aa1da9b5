"""Polychoric, polyserial and Pearson correlations, by the kinds of the two columns.

Olsson (1979), "Maximum likelihood estimation of the polychoric correlation coefficient", in two
steps: each column gives its own thresholds, and then each pair its correlation.
"""

import numpy as np

from sklearn_graphopt._utils._tables._pairwise import TOO_FEW_ROWS, pairwise_correlation
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats, Mask
from sklearn_graphopt.covariance._moments._latent._contingency import fill_from_tables
from sklearn_graphopt.covariance._moments._latent._contingency_kernel import Equation
from sklearn_graphopt.covariance._moments._latent._levels import Levels, ordinal_columns, thresholds
from sklearn_graphopt.covariance._moments._latent._polyserial_kernel import polyserial

# At the peak, which is among measured columns, there are about nine arrays of all pairs.
POLYCHORIC_BYTES_PER_ENTRY = 72.0


def polychoric_matrix(table: Table, levels: Levels) -> tuple[Floats, Floats]:
    """The correlations, and the share of each column's information that its levels keep."""
    is_ordinal = ordinal_columns(table, levels.sizes, levels.totals)
    varies = levels.sizes > 1
    is_measured, is_ordinal = varies & ~is_ordinal, varies & is_ordinal
    efficiency = np.where(is_ordinal, levels.efficiency_of(levels.latent_means()), 1.0)

    R = np.diag(varies.astype(float))
    if is_ordinal.any():
        fill_from_tables(R, levels, is_ordinal, is_ordinal, Equation.LIKELIHOOD)
    if is_measured.any():
        measured = _standardised(table, is_measured)
        R[np.ix_(is_measured, is_measured)] = pairwise_correlation(measured)
        for j in np.flatnonzero(is_ordinal).tolist():
            R[j, is_measured] = _polyserial_row(levels, j, measured.X, efficiency[j])
            R[is_measured, j] = R[j, is_measured]
    return R, efficiency


def _standardised(table: Table, columns: Mask) -> Table:
    """The table of these columns, which vary, with mean 0 and variance 1."""
    X = table.X[:, columns]
    # Their squares must neither overflow nor vanish.
    part = Table(X / np.nanmax(np.abs(X), axis=0), table.weights, has_gaps=table.has_gaps)
    location = part.location(assume_centered=False)
    Z = (part.X - location) / np.sqrt(part.variances(location))
    return Table(Z, table.weights, has_gaps=table.has_gaps)


def _polyserial_row(levels: Levels, j: int, Z: Floats, efficiency: float) -> Floats:
    """The correlation of ordinal column j with each column of Z."""
    weights = levels.weights[levels.starts[j] : levels.starts[j + 1]]
    cuts = thresholds(weights)
    correlations = np.zeros(Z.shape[1])
    for k, column in enumerate(Z.T):
        rows = (levels.codes[j] >= 0) & ~np.isnan(column)
        codes, z, counts = levels.codes[j, rows], column[rows], levels.row_weights[rows]
        if counts.sum() > TOO_FEW_ROWS and np.ptp(codes) > 0 and np.ptp(z) > 0:
            correlations[k] = polyserial(codes, cuts, z, counts, efficiency)
    return correlations
