"""Draw the rows of a resample, singly or in blocks."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from sklearn_graphopt._utils._columns import is_data_frame
from sklearn_graphopt._utils._typing import Floats, Indices, Mask

# Whole weights that stand for more samples than this are not drawn one sample at a time.
_MAX_LISTED_SAMPLES = 10**7
# Above this, float64 cannot tell a whole number from any other.
_MAX_COUNT = 2**53


@dataclass(frozen=True)
class Population:
    """The rows to draw from: those that have a value and a positive weight.

    Attributes
    ----------
    rows : ndarray of shape (n_rows,)
        Their positions in the table.
    weights : ndarray of shape (n_rows,) or None
        If all are whole, each is a number of samples, which are drawn one by one. If not, each row
        is drawn as one sample, and takes its weight along.
    """

    rows: Indices
    weights: Floats | None

    @classmethod
    def of(cls, X: Any, weights: Floats | None) -> "Population":
        is_kept = ~_is_empty(X)
        if weights is not None:
            is_kept &= weights > 0
        return cls(np.flatnonzero(is_kept), None if weights is None else weights[is_kept])

    @property
    def has_counts(self) -> bool:
        weights = self.weights
        return weights is not None and weights.sum() < _MAX_COUNT and not (weights % 1).any()

    @property
    def n_samples(self) -> int:
        if self.weights is not None and self.has_counts:
            return int(self.weights.sum())
        return len(self.rows)

    def draw(self, rng: np.random.Generator, block_size: int) -> tuple[Indices, Floats | None]:
        """The positions of a resample's rows in the table, and their weights.

        Without weights a row is repeated, and the rows stay in the order of the draw: sorted, their
        copies would look like a time series. With weights each row comes once.
        """
        n = self.n_samples
        if self.weights is None:
            return self.rows[_circular_blocks(n, block_size, rng)], None
        if not self.has_counts:
            drawn = _circular_blocks(n, block_size, rng)
            weights = self.weights * np.bincount(drawn, minlength=n)
        elif n > _MAX_LISTED_SAMPLES and block_size == 1:
            weights = rng.multinomial(n, self.weights / n).astype(np.float64)
        else:
            drawn = self.weights.cumsum().searchsorted(
                _circular_blocks(n, block_size, rng), side="right"
            )
            weights = np.bincount(drawn, minlength=len(self.rows)).astype(np.float64)
        return self.rows[weights > 0], weights[weights > 0]


def _circular_blocks(n: int, size: int, rng: np.random.Generator) -> Indices:
    """n positions, in runs that start anywhere and wrap around, so that all are equally likely."""
    starts = rng.integers(n, size=-(-n // size), dtype=np.intp)
    return (starts[:, None] + np.arange(size, dtype=np.intp)).ravel()[:n] % n


def as_indexable(X: Any) -> Any:
    """The table in a form from which `take_rows` can take. It is not copied if it has one."""
    if issparse(X):
        return csr_array(X)
    return X if hasattr(X, "shape") else np.asarray(X)


def take_rows(X: Any, rows: Indices) -> Any:
    if hasattr(X, "iloc"):  # a repeated label would upset the steps that join columns
        return X.iloc[rows].reset_index(drop=True)
    return None if X is None else X[rows]


def _is_empty(X: Any) -> Mask:
    if is_data_frame(X):
        return X.isna().all(axis=1).to_numpy()
    if isinstance(X, np.ndarray) and X.dtype.kind in "biuf":
        return np.asarray(np.ma.filled(np.isnan(X), True).all(axis=1))
    return np.zeros(X.shape[0], dtype=bool)
