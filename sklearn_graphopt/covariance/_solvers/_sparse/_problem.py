"""One block of the graphical lasso, scaled to unit variance, of whose S little is known."""

from dataclasses import dataclass
from typing import NamedTuple

from sklearn_graphopt._utils._solver import SolverResult
from sklearn_graphopt._utils._typing import Floats, Indices, Ints
from sklearn_graphopt.covariance._problem._problem import SparseSymmetric


class NotSparse(Exception):
    """The inverse needs too many entries, or is too ill-conditioned to do without any."""


class ListedPairs(NamedTuple):
    """Pairs (first[e], second[e]) with their covariances and penalties. None is there both ways."""

    first: Indices
    second: Indices
    S: Floats
    A: Floats


class DualRows(NamedTuple):
    """A `DualPoint` whose rows lie anywhere in its arrays: row i from begins[i] to ends[i]."""

    begins: Indices
    ends: Indices
    indices: Ints
    data: Floats


class DualPoint(NamedTuple):
    """The CSR arrays of a symmetric W with a unit diagonal. Its rows are not sorted."""

    indptr: Indices
    indices: Ints
    data: Floats

    def rows(self) -> DualRows:
        return DualRows(self.indptr[:-1], self.indptr[1:], self.indices, self.data)


@dataclass(frozen=True)
class SparseProblem:
    """A `Problem` in which S[i, k] is norm[i] norm[k] Z[members[i]]'Z[members[k]] for i != k.

    Attributes
    ----------
    Z : ndarray of shape (n_features, n_samples)
    members, norm, factor : ndarray of shape (p,)
        At a pair that is not listed, A[i, k] is factor[i] factor[k], which may be infinite.
    margin : float
        At such a pair, |S| <= (1 - margin) A.
    listed : ListedPairs
    offset : float
        Add this to an objective to have it in the units of the data, for a line of progress.
    """

    Z: Floats
    members: Indices
    norm: Floats
    factor: Floats
    margin: float
    listed: ListedPairs
    offset: float = 0.0

    @property
    def size(self) -> int:
        return len(self.members)


@dataclass(frozen=True, kw_only=True)
class SparseResult(SolverResult):
    """A precision that is proven to be positive definite, with a proven gap.

    Attributes
    ----------
    precision : SparseSymmetric
    dual_point : DualPoint or None
        The W of the certificate. It is near the inverse of the precision, without small entries.
        It is None only while the sweeps still hold it.
    eigenvalue_floor : float
        The precision has no eigenvalue below this.
    log_det, objective : float
        Their errors are of second order in the entries that were dropped, far below the gap.
    history : tuple of float
        The objective after each iteration, or NaN where it was not evaluated.
    was_cut_short : bool
        `max_iter` ended the sweeps before they could show whether they are slow.
    """

    precision: SparseSymmetric
    eigenvalue_floor: float
    log_det: float
    objective: float
    dual_point: DualPoint | None = None
    history: tuple[float, ...] = ()
    n_iter: int = 0
    was_cut_short: bool = False
