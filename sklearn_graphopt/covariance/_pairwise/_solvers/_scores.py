"""Scores for all pairs of variables, each given a tile at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.covariance._moments._tiles import TILE


@dataclass(frozen=True)
class Scores:
    """A symmetric matrix of values, which need never be formed, and the scores that they give.

    Attributes
    ----------
    n_features : int
        The size of the matrix.
    tile : callable
        Maps a slice of rows and a slice of columns to that part of the matrix.
    kind : {"correlation", "given", "unsigned"}
        A correlation scores its absolute value, and any other value scores itself. The sign of an
        "unsigned" value says nothing about the direction of the association.
    tile_side : int
        The number of rows and columns to ask for at once.
    """

    n_features: int
    tile: Callable[[slice, slice], Floats]
    kind: Literal["correlation", "given", "unsigned"]
    tile_side: int = TILE

    def of(self, values: Floats) -> Floats:
        """The scores of some of the values."""
        return np.abs(values) if self.kind == "correlation" else values


def given_scores(M: Floats) -> Scores:
    """The entries of M, of which the negative ones are the lowest."""
    return Scores(len(M), lambda rows, columns: M[rows, columns], "given")


def correlation_matrix_scores(R: Floats) -> Scores:
    """Correlations of any sort that are already in a matrix."""
    return Scores(len(R), lambda rows, columns: R[rows, columns], "correlation")


def correlation_scores(Z: Floats) -> Scores:
    """The correlations of the rows of Z, which are centred and have unit norm."""

    def tile(rows: slice, columns: slice) -> Floats:
        products = Z[rows] @ Z[columns].T
        return np.clip(products, -1.0, 1.0, out=products)

    return Scores(len(Z), tile, "correlation")


def partial_correlation_scores(eigenvalues: Floats, eigenvectors: Floats) -> Scores:
    """The partial correlations, from the eigenpairs of a definite correlation matrix."""
    # The precision is root root'. Giving the rows unit norm gives it a unit diagonal, and its other
    # entries are then minus the partial correlations.
    root = eigenvectors / np.sqrt(eigenvalues)
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return correlation_matrix_scores(np.clip(-(root @ root.T), -1.0, 1.0))
