"""One pass over X'X for a table and for all training sets of its folds.

Let Z be the table's unit rows, and s its standard deviations. A training set that has the share m
of the weight, and whose own mean is c / sqrt(m) in those units, has the covariance

    S[i, k] = s[i] s[k] (Z[i]'Z[k] - the held-out fold's part of that - c[i] c[k]) / m.

So the products of the folds, which together cost one pass, give every set. The differences may
cancel, so they only screen: each set computes its few candidates from its own samples.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.covariance._moments._tiles import TILE
from sklearn_graphopt.covariance._moments._wide._pass import (
    Bytes,
    Candidates,
    Samples,
    error_in_float32,
    in_float32,
    terms_for_bytes,
)
from sklearn_graphopt.covariance._moments._wide._pass_kernel import (
    GROUP_SIZE,
    MAX_FOLDS,
    round_to_bytes,
    sets_above_levels,
    suspects_by_bytes,
)

# On the scale of unit rows, this is far above the rounding of a product in float64, here or in a
# set's own samples, and too small to let many more pairs through.
_SLACK = 1e-7
# Folds are padded to one length. If that multiplies the samples by more, little would be saved.
_MAX_PADDING = 2
# If the screen cannot rule out this share of the pairs, a pass for each set is faster.
_MAX_SUSPECT_SHARE = 0.25


def held_out_rows(training_sets: list[Indices], n_rows: int) -> list[Indices] | None:
    """The rows that each set lacks, then any that none lacks. None unless they suit one pass."""
    if len(training_sets) > MAX_FOLDS:
        return None
    counts = np.array([np.bincount(rows, minlength=n_rows) for rows in training_sets])
    n_lacking = (counts == 0).sum(axis=0)
    if counts.max() > 1 or n_lacking.max() > 1:
        return None
    folds = [np.flatnonzero(count == 0) for count in counts]
    if not n_lacking.all():
        folds.append(np.flatnonzero(n_lacking == 0))
    is_even = len(folds) * max(map(len, folds)) <= _MAX_PADDING * n_rows
    has_rows = min(map(len, folds)) > 0
    return folds if is_even and has_rows and 2 <= len(folds) <= MAX_FOLDS else None


@dataclass
class FoldedSamples:
    """All that a worker needs. Set f lacks fold f, and the last set is the whole table.

    Attributes
    ----------
    Z : ndarray of shape (n_features, n_folds * length)
        Unit rows, fold after fold, each padded with zeros.
    centres, levels : ndarray of shape (n_features, n_folds + 1)
        In a set, |S[i, k]| exceeds the threshold if the product of the rows, less that of the
        centres, exceeds that of the levels in size.
    thresholds : ndarray of shape (n_folds + 1,)
    """

    Z: Floats
    centres: Floats
    levels: Floats
    thresholds: Floats

    @classmethod
    def of(
        cls,
        samples: Samples,
        row_shares: Floats,
        folds: list[Indices],
        thresholds: Floats,
        *,
        assume_centered: bool,
        standardize: bool,
    ) -> "FoldedSamples":
        """From the samples of the whole table, whose rows have these shares of its weight."""
        p, n_folds = len(samples.Z), len(folds)
        length = -(-max(map(len, folds)) // GROUP_SIZE) * GROUP_SIZE
        Z = np.zeros((p, n_folds, length))
        shares, sums, squares = np.zeros(n_folds), np.zeros((p, n_folds)), np.zeros((p, n_folds))
        for f, rows in enumerate(folds):
            Z[:, f, : len(rows)] = own = samples.Z.take(rows, axis=1)
            shares[f], sums[:, f] = row_shares[rows].sum(), own @ np.sqrt(row_shares[rows])
            squares[:, f] = np.einsum("ij,ij->i", own, own)

        is_in_set = 1 - np.eye(n_folds, n_folds + 1)
        shares, sums, squares = shares @ is_in_set, sums @ is_in_set, squares @ is_in_set
        centres = np.zeros_like(sums) if assume_centered else sums / np.sqrt(shares)
        if standardize:
            levels = np.sqrt(thresholds * np.maximum(squares - centres**2 - _SLACK, 0))
            levels[samples.variance == 0] = np.inf
        else:
            levels = np.outer(samples.levels(1.0), np.sqrt(thresholds * shares))
        return cls(Z.reshape(p, -1), centres, levels, thresholds)

    @property
    def n_folds(self) -> int:
        return len(self.thresholds) - 1

    @cached_property
    def rounded(self) -> Bytes:
        return Bytes(*round_to_bytes(self.Z, self.n_folds))

    @cached_property
    def for_all_sets(self) -> tuple[Floats, Floats]:
        """The lowest levels, and numbers a with |c[i] c[k]| + the slack <= a[i] + a[k]."""
        return self.levels.min(axis=1), ((self.centres**2).max(axis=1) + _SLACK) / 2


class _Marked(NamedTuple):
    """Pairs, each with a bit for every set of which it is a candidate."""

    first: Indices
    second: Indices
    sets: NDArray[np.uint64]

    @classmethod
    def join(cls, parts: list["_Marked"]) -> "_Marked":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def screen_sets(
    samples: FoldedSamples, max_pairs: float, n_jobs: int | None, *, by_bytes: bool
) -> list[Candidates] | None:
    """The candidates of each set, or None if the sets have more than `max_pairs` on average."""
    max_marks = max_pairs * len(samples.thresholds)
    tasks = [(top, max_marks, by_bytes) for top in range(0, len(samples.Z), TILE)]
    strips = Workers(samples, n_jobs).map(_screen_strip, tasks, "strip")
    complete = [strip for strip in strips if strip is not None]
    if len(complete) < len(strips) or sum(n_marks for _, n_marks in complete) > max_marks:
        return None
    first, second, sets = _Marked.join([marked for marked, _ in complete])
    candidates = []
    for f, threshold in enumerate(samples.thresholds.tolist()):
        is_own = (sets & np.uint64(1 << f)) != 0
        candidates.append(Candidates(threshold, first[is_own], second[is_own]))
    return candidates


def _screen_strip(
    samples: FoldedSamples, top: int, max_marks: float, by_bytes: bool
) -> tuple[_Marked, int] | None:
    """The marked pairs, and the number of their bits."""
    Z, p = samples.Z, len(samples.Z)
    suspects_at = (_byte_scanner if by_bytes else _float_scanner)(samples, top)
    found, n_suspects, n_marks = [], 0, 0
    for left in range(top, p, TILE):
        first, second = suspects_at(left)
        n_suspects += len(first)
        if n_suspects > _MAX_SUSPECT_SHARE * TILE * max(p, 2 * TILE):
            return None
        sets = sets_above_levels(Z, samples.centres, samples.levels, _SLACK, first, second)
        is_marked = sets != 0
        found.append(_Marked(first[is_marked], second[is_marked], sets[is_marked]))
        n_marks += int(np.count_nonzero(np.unpackbits(found[-1].sets.view(np.uint8))))
        if n_marks > max_marks:
            return None
    return _Marked.join(found), n_marks


def _byte_scanner(samples: FoldedSamples, top: int) -> Callable[[int], tuple[Indices, Indices]]:
    """A function for the pairs of the tile at `left` that may be above their level in some set."""
    rows, panels, steps, errors = samples.rounded
    p, (levels, allowance) = len(samples.Z), samples.for_all_sets
    terms = terms_for_bytes(steps, errors[:p] + allowance, levels)
    first, second = np.empty((2, TILE**2), dtype=np.intp)

    def scan(left: int) -> tuple[Indices, Indices]:
        bounds = top, min(top + TILE, p), left, min(left + TILE, p)
        count = suspects_by_bytes(rows, panels, terms, samples.n_folds, *bounds, first, second)
        return first[:count], second[:count]

    return scan


def _float_scanner(samples: FoldedSamples, top: int) -> Callable[[int], tuple[Indices, Indices]]:
    """The same, by BLAS in float32."""
    Z, (levels, allowance) = samples.Z, samples.for_all_sets
    # The errors of the total and of the fold that is taken from it add up: one for each variable.
    allowance = (allowance + error_in_float32(Z.shape[1] + samples.n_folds)).astype(np.float32)
    low_levels, rows = in_float32(levels), slice(top, top + TILE)
    strip = np.hsplit(Z[rows].astype(np.float32), samples.n_folds)

    def scan(left: int) -> tuple[Indices, Indices]:
        columns = slice(left, left + TILE)
        other = np.hsplit(Z[columns].astype(np.float32), samples.n_folds)
        own, total, least, most = np.zeros((4, len(strip[0]), len(other[0])), dtype=np.float32)
        for of_rows, of_columns in zip(strip, other, strict=True):
            total += np.matmul(of_rows, of_columns.T, out=own)
            np.minimum(least, own, out=least)
            np.maximum(most, own, out=most)
        np.subtract(total, least, out=least)
        most -= total
        bound = np.maximum(least, most, out=total)
        bound += allowance[rows, None]
        bound += allowance[columns]
        is_suspect = bound >= np.outer(low_levels[rows], low_levels[columns], out=own)
        i, k = np.divmod(np.flatnonzero(is_suspect), is_suspect.shape[1])
        is_upper = i + top < k + left
        return i[is_upper] + top, k[is_upper] + left

    return scan
