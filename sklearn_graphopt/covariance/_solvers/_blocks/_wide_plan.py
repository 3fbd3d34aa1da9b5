"""The blocks of a wide problem, and the memory that each may use.

One pass lists the pairs whose |S| is near alpha or above it. Those above it give the components.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from sklearn_graphopt._utils._typing import Floats, Indices, Names
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.covariance._moments._tiles import Pairs
from sklearn_graphopt.covariance._moments._wide._covariance import WideCovariance
from sklearn_graphopt.covariance._problem._errors import TooDenseError
from sklearn_graphopt.covariance._solvers._blocks._dense import blocks_of

# The pass lists the pairs with |S| > (1 - MARGIN) alpha. A wider margin lists more noise, and a
# narrower one leaves more entries of S for the sweeps to compute.
MARGIN = 0.1
# A pair joins two components if it is this near to alpha, which covers the rounding of a dense S.
_NEARLY_ALPHA = 1 - 1e-12
# The dense solvers are as fast on a smaller block, and find more digits.
MIN_SPARSE_SIZE = 400
# They are also faster if W has more than this share of its entries, or a variable has a covariance
# above alpha with more than this share of the others.
_BREAK_EVEN_DENSITY = 0.15
BREAK_EVEN_PARTNERS = 0.02
# One call of the sweeps on all small blocks is faster than a call of a dense solver on each, if
# their variables have at most this many partners on average. It may keep this many entries each.
_GATHERED_PARTNERS = 4
_GATHERED_ENTRIES = 200
# If this share of all pairs would be listed, the table is nearly one dense block.
_DENSE_SHARE = 0.05
# The peak memory for an entry of a dense block, which takes seven square arrays; for an entry of a
# sparse W; and for a listed pair. As a candidate of the sweeps, such a pair counts as 4 entries.
_BYTES_PER_DENSE_ENTRY = 56
_BYTES_PER_SPARSE_ENTRY = 48
_BYTES_PER_PAIR = 100
_ENTRIES_PER_PAIR = 4


@dataclass(frozen=True)
class WideProblem:
    """A `FullProblem` with one penalty, whose S is never formed.

    If `edges` are given, as flat positions in both triangles, it is instead their `refit_problem`.
    """

    S: WideCovariance
    alpha: float
    penalize_diagonal: bool = False
    names: Names = None
    columns: Indices | None = None
    edges: Indices | None = None

    def fitted_variance(self) -> Floats:
        return self.S.diagonal() + (self.alpha if self.penalize_diagonal else 0)

    def too_dense(self, which: str) -> TooDenseError:
        penalty = f"At alpha={self.alpha:g}" if self.edges is None else "Without a penalty"
        return TooDenseError(f"{penalty} the inverse on {which} does not stay sparse.")


class Block(NamedTuple):
    """Sorted variables that are solved together, and the ways in which they may be.

    `pairs` are the listed pairs among them, by their positions in `members`. Sparse sweeps are
    tried first, unless `max_entries` is 0. If they fail on small blocks that were `gathered`, each
    of those is solved as a dense one.
    """

    members: Indices
    pairs: Pairs
    max_entries: float
    may_be_dense: bool
    gathered: tuple["Block", ...] = ()


def dense_bytes(size: int) -> int:
    """The memory in which a block of this size can be solved as a dense one."""
    return _BYTES_PER_DENSE_ENTRY * size**2


def plan_blocks(
    problem: WideProblem,
    workers: Workers,
    memory: float,
    *,
    has_sweeps: bool,
    only_sweeps: bool,
    gather: bool = False,
) -> list[Block]:
    """The blocks, largest first. Raise TooDenseError if one can be solved in neither way.

    With `only_sweeps`, a block of most variables is not to be solved as a dense one. With
    `gather`, the small blocks that have few links become one.
    """
    S, p = problem.S, len(problem.S)
    if problem.edges is None:
        threshold = (1 - MARGIN) * problem.alpha
        fits_whole = dense_bytes(p) <= memory and not only_sweeps
        if fits_whole and (p < MIN_SPARSE_SIZE or S.share_above(threshold) > _DENSE_SHARE):
            return [Block(np.arange(p, dtype=np.intp), Pairs.join([]), 0, may_be_dense=True)]
        pairs = S.pairs_above(threshold, memory / _BYTES_PER_PAIR, workers)
        if pairs is None:
            raise problem.too_dense(f"the connected components of {p:,} variables")
        links = pairs.take(np.abs(S.covariances(pairs)) > _NEARLY_ALPHA * problem.alpha)
    else:
        pairs = links = S.pairs_at(problem.edges)

    graph = coo_array((np.ones(len(links.first), np.int8), (links.first, links.second)), (p, p))
    labels = connected_components(graph, directed=False)[1].astype(np.intp)
    all_members = sorted(map(np.sort, blocks_of(labels)), key=len, reverse=True)
    sizes = np.array([len(members) for members in all_members], dtype=float)
    fits_dense, entries_per_variable = _share_memory(sizes, memory)
    n_partners = np.bincount(np.append(links.first, links.second), minlength=p)

    blocks = []
    for members, own_pairs, fits in zip(
        all_members, _pairs_within(all_members, pairs, p), fits_dense.tolist(), strict=True
    ):
        size = len(members)
        max_entries = entries_per_variable * size - _ENTRIES_PER_PAIR * len(own_pairs.values)
        if fits:
            is_sparse = n_partners[members].mean() <= BREAK_EVEN_PARTNERS * size
            is_worth_trying = size >= MIN_SPARSE_SIZE and is_sparse
            max_entries = min(max_entries, _BREAK_EVEN_DENSITY * size**2) if is_worth_trying else 0
        may_be_dense = fits and not (only_sweeps and size > p / 2)
        block = Block(members, own_pairs, max(max_entries, 0) if has_sweeps else 0, may_be_dense)
        if not (block.max_entries or may_be_dense):
            raise problem.too_dense(f"a connected component of {size:,} variables")
        blocks.append(block)
    return _gathered(blocks, pairs, n_partners) if gather else blocks


def _gathered(blocks: list[Block], pairs: Pairs, n_partners: Indices) -> list[Block]:
    small: list[Block] = []
    others: list[Block] = []
    for block in blocks:
        has_few_links = n_partners[block.members].mean() <= _GATHERED_PARTNERS
        (small if has_few_links and not block.max_entries else others).append(block)
    if sum(len(block.members) for block in small) < MIN_SPARSE_SIZE or len(small) < 2:
        return blocks
    members = np.sort(np.concatenate([block.members for block in small]))
    (own_pairs,) = _pairs_within([members], pairs, len(n_partners))
    whole = Block(members, own_pairs, _GATHERED_ENTRIES * len(members), False, tuple(small))
    return sorted([whole, *others], key=lambda block: len(block.members), reverse=True)


def _share_memory(sizes: Floats, memory: float) -> tuple[np.ndarray, float]:
    """Which blocks, by falling size, fit as dense ones; and the entries of W for each variable.

    Unless all fit, the small ones may take half of the memory.
    """
    with_all_smaller = _BYTES_PER_DENSE_ENTRY * np.cumsum(sizes[::-1] ** 2)[::-1]
    fits = with_all_smaller <= memory
    if not fits.all():
        fits = with_all_smaller <= memory / 2
        memory -= with_all_smaller[fits].max(initial=0)
    return fits, memory / _BYTES_PER_SPARSE_ENTRY / max(sizes.sum(), 1)


def _pairs_within(all_members: list[Indices], pairs: Pairs, p: int) -> list[Pairs]:
    """For each block its own pairs, in an order that does not depend on the pass."""
    block_of, position = np.full(p, -1, dtype=np.intp), np.zeros(p, dtype=np.intp)
    for number, members in enumerate(all_members):
        block_of[members], position[members] = number, np.arange(len(members))
    pairs = pairs.take(block_of[pairs.first] == block_of[pairs.second])
    pairs = pairs.take(np.lexsort((pairs.first * p + pairs.second, block_of[pairs.first])))
    bounds = block_of[pairs.first].searchsorted(np.arange(len(all_members) + 1))
    local = Pairs(position[pairs.first], position[pairs.second], pairs.values)
    return [local.take(slice(*bounds[number : number + 2])) for number in range(len(all_members))]
