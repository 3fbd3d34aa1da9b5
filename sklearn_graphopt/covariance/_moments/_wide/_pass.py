"""One pass over X'X, which lists exactly the pairs whose covariance exceeds a threshold in size.

Each strip of tiles is a task, for a thread or a cluster. `_pass_kernel` has the arithmetic.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.covariance._moments._tiles import TILE, Pairs
from sklearn_graphopt.covariance._moments._wide._pass_kernel import (
    pairs_by_bytes,
    pairs_by_floats,
    round_to_bytes,
)

_EPS_32 = float(np.finfo(np.float32).eps)
# A test in float32 rounds about ten numbers, none far above 1 if the test is close.
_TEST_ROUNDING = 32 * _EPS_32
# Levels are lowered to this, so that their products stay finite in float32.
_HIGHEST_LEVEL = 1e18


class Bytes(NamedTuple):
    """What `round_to_bytes` returns."""

    rows: NDArray[np.uint8]
    panels: NDArray[np.int8]
    steps: Floats
    errors: Floats


class Candidates(NamedTuple):
    """Pairs above the diagonal, among which is every one with |S| > threshold."""

    threshold: float
    first: Indices
    second: Indices

    def among(self, columns: Indices) -> "Candidates":
        """Those of some sorted columns, by their positions there."""
        is_kept = np.isin(self.first, columns) & np.isin(self.second, columns)
        first, second = self.first[is_kept], self.second[is_kept]
        return Candidates(self.threshold, columns.searchsorted(first), columns.searchsorted(second))


@dataclass
class Samples:
    """The variables as unit rows Z, with their variances: all that a worker needs of the table."""

    Z: Floats
    variance: Floats

    @cached_property
    def rounded(self) -> Bytes:
        return Bytes(*round_to_bytes(self.Z))

    def forget_rounded(self) -> None:
        """Free their memory until the next pass."""
        self.__dict__.pop("rounded", None)

    def levels(self, threshold: float) -> Floats:
        """|S[i, k]| exceeds the threshold if the correlation exceeds levels[i] levels[k]."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.variance > 0, threshold**0.5 / np.sqrt(self.variance), np.inf)


def list_pairs(
    workers: Workers, p: int, threshold: float, max_pairs: float, *, by_bytes: bool
) -> Pairs | None:
    """The pairs with |S| > threshold and their correlations, or None if there are too many.

    The data of the workers are the `Samples` of p variables.
    """
    tasks = [(top, threshold, max_pairs, by_bytes) for top in range(0, p, TILE)]
    strips = workers.map(_pairs_of_strip, tasks, "strip")
    complete = [strip for strip in strips if strip is not None]
    if len(complete) < len(strips) or sum(len(strip.values) for strip in complete) > max_pairs:
        return None
    return Pairs.join(complete)


def _pairs_of_strip(
    samples: Samples, top: int, threshold: float, max_pairs: float, by_bytes: bool
) -> Pairs | None:
    p = len(samples.Z)
    scan = (_byte_scanner if by_bytes else _float_scanner)(samples, samples.levels(threshold), top)
    room = Pairs(np.empty(TILE**2, np.intp), np.empty(TILE**2, np.intp), np.empty(TILE**2))
    found = []
    for left in range(top, p, TILE):
        count = scan(left, room)
        found.append(room.take(np.arange(count, dtype=np.intp)))
        max_pairs -= count
        if max_pairs < 0:
            return None
    return Pairs.join(found)


def _byte_scanner(samples: Samples, levels: Floats, top: int) -> Callable[[int, Pairs], int]:
    """A function that writes the pairs of the tile at `left` into `room`, and counts them."""
    rows, panels, steps, errors = samples.rounded
    p = len(levels)
    terms = terms_for_bytes(steps, errors[:p], levels)

    def scan(left: int, room: Pairs) -> int:
        bounds = top, min(top + TILE, p), left, min(left + TILE, p)
        return pairs_by_bytes(samples.Z, levels, rows, panels, terms, *bounds, *room)

    return scan


def terms_for_bytes(steps: Floats, errors: Floats, levels: Floats) -> NDArray[np.float32]:
    """The numbers of the kernel's test, padded as the steps are."""
    terms, p = np.zeros((3, len(steps)), dtype=np.float32), len(levels)
    terms[0], terms[1, :p], terms[2, :p] = steps, 1 + errors + _TEST_ROUNDING, in_float32(levels)
    return terms


def _float_scanner(samples: Samples, levels: Floats, top: int) -> Callable[[int, Pairs], int]:
    """The same, by BLAS in float32."""
    Z = samples.Z
    strip, low_levels = Z[top : top + TILE].astype(np.float32), in_float32(levels)
    error = error_in_float32(Z.shape[1])

    def scan(left: int, room: Pairs) -> int:
        other = strip if left == top else Z[left : left + TILE].astype(np.float32)
        return pairs_by_floats(Z, levels, strip @ other.T, low_levels, error, top, left, *room)

    return scan


def error_in_float32(n_samples: int) -> float:
    """A bound for the product of two unit rows, and for its test."""
    # Each term is rounded at most n + 2 times by half an epsilon, and their sizes sum to at most 1.
    return float(np.expm1(min((n_samples + 2) * _EPS_32 / 2, 1))) + _TEST_ROUNDING


def in_float32(levels: Floats) -> NDArray[np.float32]:
    return np.minimum(levels, _HIGHEST_LEVEL).astype(np.float32)
