"""Latent correlations of many pairs of columns, each from its table of counts."""

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Mask
from sklearn_graphopt.covariance._moments._latent._contingency_kernel import (
    Equation,
    correlate_tables,
)
from sklearn_graphopt.covariance._moments._latent._levels import Levels


def fill_from_tables(
    R: Floats, levels: Levels, columns: Mask, partners: Mask, equation: Equation
) -> None:
    """Set the correlation of each of the `columns` with each other one of the `partners`."""
    binned = levels.binned()
    arrays = binned.codes, binned.row_weights, binned.weights, binned.starts
    is_waiting = partners & (binned.sizes > 1)
    for j in np.flatnonzero(columns & (binned.sizes > 1)).tolist():
        is_waiting[j] = False
        others = np.flatnonzero(is_waiting)
        R[j, others] = R[others, j] = correlate_tables(*arrays, j, others, equation)
