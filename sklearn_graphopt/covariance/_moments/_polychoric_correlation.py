"""The public function for the correlations behind ordinal answers."""

from typing import Any

import numpy as np

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._tables._advice import refuse_unseen_pairs
from sklearn_graphopt._utils._tables._learner import TableLearner
from sklearn_graphopt._utils._tables._pairwise import made_definite
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import check_flag, name_columns
from sklearn_graphopt.covariance._moments._latent._levels import Levels
from sklearn_graphopt.covariance._moments._latent._polychoric import (
    POLYCHORIC_BYTES_PER_ENTRY,
    polychoric_matrix,
)


class _TableReader(TableLearner):
    """Checks a table as the learners do."""

    missing = "pairwise"

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Table:
        return self._read_table(X, sample_weight, takes_ordered=True)


def polychoric_correlation(X: Any, sample_weight: Any = None, *, repair: bool = True) -> Floats:
    """Estimate the correlations of the Gaussian variables behind ordinal answers.

    A column is ordinal if it is an ordered categorical, or if it has at most 11 distinct values
    and at least twice as many rows with a value. Two ordinal columns get the polychoric
    correlation, two others Pearson's, and one of each the polyserial. The estimate is that of
    maximum likelihood in two steps: thresholds from each column, then each pair by itself.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        The answers. Each pair uses the rows in which both have a value.
    sample_weight : array-like of shape (n_samples,), default=None
        How many samples each row stands for. Whole weights act as repeated rows.
    repair : bool, default=True
        Pairs that are estimated one by one need not form a correlation matrix. If True, a result
        with negative eigenvalues is replaced by a near one without, as the learners do.

    Returns
    -------
    correlation : ndarray of shape (n_features, n_features)
        The symmetric matrix, with a unit diagonal.

    See Also
    --------
    GraphicalLassoIC : With `covariance="polychoric"`, the network of these correlations.

    Notes
    -----
    If no two rows of a pair are discordant, or none concordant, as when a table of two by two has
    an empty cell, the likelihood is highest at 1 or -1. Half a row is then moved into the empty
    cells. Other empty cells need no correction.

    A pair gets 0 if it shares only one or two rows, or if either column is constant in its rows.

    References
    ----------
    Olsson (1979), "Maximum likelihood estimation of the polychoric correlation coefficient".

    Olsson, Drasgow and Dorans (1982), "The polyserial correlation coefficient".

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_graphopt.covariance import polychoric_correlation
    >>> rng = np.random.default_rng(0)
    >>> answers = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], size=20_000) > 1
    >>> print(np.corrcoef(answers.T)[0, 1].round(1), polychoric_correlation(answers)[0, 1].round(1))
    0.4 0.6
    """
    check_flag(repair, "repair")
    table = _TableReader().fit(X, sample_weight=sample_weight)
    p = table.n_columns
    require_memory(
        POLYCHORIC_BYTES_PER_ENTRY * p * p, f"The matrix of {p:,} variables", "Pass fewer."
    )
    refuse_unseen_pairs(table)
    R, _ = polychoric_matrix(table, Levels.of(table))
    constant = np.flatnonzero(R.diagonal() == 0)
    if constant.size:
        raise ValueError(
            f"X is constant in {name_columns(constant, table.names)}, which therefore can have no "
            "correlation. Drop such columns."
        )
    return made_definite(R) if repair else R
