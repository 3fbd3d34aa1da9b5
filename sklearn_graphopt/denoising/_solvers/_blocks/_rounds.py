"""Block coordinate ascent on the dual, over blocks that overlap from one round to the next.

This is Schwarz's alternating method. A round cuts the array into blocks, and solves each with the
flows across its seams held. The next round shifts the seams, so that they fall inside its blocks.
With d axes cut there are d + 1 positions, since a pixel may lie on a seam of each axis in turn.

Solving all blocks with wide halos and keeping their middles would give no proof: a flat region has
many optimal flows, and those of two blocks need not fit together.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._solver import SolverResult
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.denoising._solvers._blocks._block import (
    ANSWER,
    FIRST_FLOW,
    Penalty,
    improve_block,
    measure_block,
)

# Narrower blocks would be mostly seam, and their shifted seams would touch.
_MIN_WIDTH = 16
# Blocks are first solved to this share of `tol`, which leaves the rest for their seams.
_BLOCK_SHARE = 0.5
# If a round leaves more than this share of the gap, the blocks' errors are to blame, which show as
# steps at the seams. Their tolerance is then multiplied by the factor, down to what float64 allows.
_SLOW_ROUND = 0.5
_TIGHTENING = 0.25
_LEAST_BLOCK_TOL = 1e-13
# A penalty of this many times the data term is due to huge jumps, as at a code for no data. A gap
# that is small beside it says little of the seams, so these go through all their positions twice.
_MAX_PENALTY_PER_DATA_TERM = 100


@dataclass(frozen=True, kw_only=True)
class BlockResult(SolverResult):
    """`values` is a Dask array of the shape of the image. An iteration is a round."""

    values: Any
    relative_gap: float


def block_shape(image: Any) -> tuple[int, ...]:
    """The shape of the blocks of a Dask array whose first axis holds its channels."""
    widths = (max(*chunks, _MIN_WIDTH) for chunks in image.chunks[1:])
    return tuple(map(min, widths, image.shape[1:]))


def solve_by_blocks(image: Any, penalty: Penalty, *, tol: float, max_iter: int) -> BlockResult:
    """Denoise each channel of a Dask array of float64, to a gap for the sum of their objectives."""
    widths = block_shape(image)
    n_steps = len(penalty.on(np.empty((0,) * image.ndim)).steps)
    image = image.rechunk((-1, *widths))
    state = image[None].map_blocks(
        _first_state, n_steps, chunks=((FIRST_FLOW + n_steps,), *image.chunks), meta=image[None]
    )
    block_tol, gap, n_rounds = _BLOCK_SHARE * tol, np.inf, 0
    while True:
        state = state.rechunk((-1, -1, *_chunks_of_round(n_rounds, image.shape[1:], widths)))
        state = _map_with_halos(improve_block, state, state.chunks, penalty, block_tol).persist()
        n_rounds += 1
        earlier_gap = gap
        data_term, penalty_term, gap = _measure(state, penalty)
        objective = data_term + penalty_term
        relative_gap = gap / objective if objective > 0 else 0.0
        may_hide_seams = (
            penalty_term > _MAX_PENALTY_PER_DATA_TERM * data_term
            and gap > tol * _MAX_PENALTY_PER_DATA_TERM * data_term
            and n_rounds < 2 * _n_positions(image.shape[1:], widths)
        )
        if (relative_gap <= tol and not may_hide_seams) or n_rounds == max_iter:
            break
        if gap > _SLOW_ROUND * earlier_gap:
            block_tol = max(_TIGHTENING * block_tol, _LEAST_BLOCK_TOL)
    # A view would keep the flows in memory too.
    values = state[ANSWER].map_blocks(np.copy).persist()
    return BlockResult(values=values, gap=gap, relative_gap=relative_gap, n_iter=n_rounds)


def _first_state(image: Floats, n_steps: int) -> Floats:
    """The image is its own answer, and nothing flows."""
    return np.concatenate([image, image, np.zeros((n_steps, *image.shape[1:]))])


def _n_positions(shape: tuple[int, ...], widths: tuple[int, ...]) -> int:
    return 1 + sum(width < length for width, length in zip(widths, shape, strict=True))


def _chunks_of_round(
    number: int, shape: tuple[int, ...], widths: tuple[int, ...]
) -> list[tuple[int, ...]]:
    n_positions = _n_positions(shape, widths)
    chunks = []
    for width, length in zip(widths, shape, strict=True):
        shift = width * (number % n_positions) // n_positions if width < length else 0
        seams = [0, *range(shift or width, length, width), length]
        chunks.append(tuple(end - start for start, end in pairwise(seams)))
    return chunks


def _measure(state: Any, penalty: Penalty) -> tuple[float, float, float]:
    """The data term, the penalty and the duality gap of the whole array."""
    chunks = ((3,), *((1,) * count for count in state.numblocks[1:]))
    shares = _map_with_halos(_measure_as_chunk, state, chunks, penalty).compute()
    data_term, penalty_term, gap = (math.fsum(share.flat) for share in shares)
    return data_term, penalty_term, gap * (1 + EPS)


def _measure_as_chunk(state: Floats, core: tuple[slice, ...], penalty: Penalty) -> Floats:
    return measure_block(state, core, penalty).reshape(-1, *(1,) * (state.ndim - 1))


def _map_with_halos(function: Callable[..., Floats], state: Any, chunks: Any, *args: Any) -> Any:
    """function(block with its halo, core, *args) for each block. The results have these chunks."""
    from dask.array.overlap import overlap

    depth = dict.fromkeys(range(2, state.ndim), 1)
    return overlap(state, depth, boundary="none").map_blocks(
        _call_with_core, function, state.numblocks[2:], args, chunks=chunks, meta=state
    )


def _call_with_core(
    block: Floats,
    function: Callable[..., Floats],
    counts: tuple[int, ...],
    args: tuple,
    block_id: tuple[int, ...],
) -> Floats:
    """Dask supplies `block_id`. The first and the last block along an axis lack a halo outside."""
    core = tuple(
        slice(1 if place > 0 else 0, -1 if place < count - 1 else None)
        for place, count in zip(block_id[2:], counts, strict=True)
    )
    return function(block, core, *args)
