"""Choose between the two searches for a cut, and let the other try if the first one crawls.

Incremental breadth-first search is up to a few times the faster where the paths are short, as in
pictures, matchings and neighbour graphs. Where they are long it can be a hundred times the slower.
"""

import math
from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Ints, Mask
from sklearn_graphopt.graph._problem import FlowProblem
from sklearn_graphopt.graph._solvers._flow._general._matrix_kernel import (
    reach_nodes,
    touch_deficits,
)
from sklearn_graphopt.graph._solvers._flow._general._pseudoflow_kernel import Pseudoflow
from sklearn_graphopt.graph._solvers._flow._incremental_bfs import IncrementalBFS

# Paths are short if this share of the nodes is tied to a terminal, and if there is an arc from a
# supply to a deficit for every so many of them. A few stray shortcuts do not count.
_MIN_TIED_SHARE = 0.01
_TIED_PER_SHORTCUT = 500
# The mean supply must also be this share of a node's mean capacity. Less would travel far,
# as in a closure problem or a strongly smoothed picture.
_MIN_SUPPLY_SHARE = 0.1
# Even a small supply has not far to go if this share of all arcs are shortcuts, as in a bipartite
# closure. Supplies of random sign would make it a quarter.
_BIPARTITE_SHARE = 0.5
# Paths may be short too if a few steps from the source reach a quarter of the nodes, as in random
# and social graphs. That must be far more than its neighbours, and enough to be worth a trial.
_FAN_OUT_STEPS, _FAN_OUT_SHARE = 12, 0.25
_MIN_FAN_OUT, _MIN_FAN_OUT_NODES = 20, 1000
# With more arcs for each node, the pseudoflow algorithm is done before the other has paired them.
_MAX_SPARSE_DEGREE = 50
# The size of a network is the work of one pass over it, with a node counting as this many arcs.
_ARCS_PER_NODE = 25
# The first turn of each search, in such passes. That is more than they need on the networks that
# suit them, since a turn that ends unfinished is mostly wasted.
_FIRST_TURN = {"incremental_bfs": 25, "pseudoflow": 40}
# Fanning out is the weaker sign, so it earns this share of a first turn.
_TRIAL_SHARE = 0.3
# After that the pseudoflow algorithm is the likelier to finish, and the other gets this share of
# its work. So the worst loss beside the better of the two is a factor of the order of 1 / share.
_SECOND_SHARE = 1 / 8


class Search(Protocol):
    """A search for a minimum cut. It leaves out the terminals, for which the supplies stand."""

    def run(self, work: float) -> bool:
        """Go on for about as long as scanning `work` arcs takes. Return whether it is done."""

    def has_dust(self, dust: float) -> bool:
        """Whether an excess or a residual that was worked out is positive, but at most `dust`."""

    def reached(self, dust: float) -> Mask:
        """The nodes that the remaining excesses can reach, if such amounts count as none."""

    def flows(self) -> Floats:
        """A new array of the flow on each arc between inner nodes. A negative entry means none."""


SEARCHES: dict[str, Callable[[Ints, Ints, Floats, Floats, int, int], Search]] = {
    "pseudoflow": Pseudoflow,
    "incremental_bfs": IncrementalBFS,
}


def finish_a_search(problem: FlowProblem, supply: Floats, solver: str) -> tuple[str, Search]:
    """Run the named search, or for "auto" both in turns. Return the one that finds the cut."""
    turns = _turns(problem, supply) if solver == "auto" else iter([(solver, math.inf)])
    started: dict[str, Search] = {}
    while True:
        name, work = next(turns)
        if name not in started:
            started[name] = SEARCHES[name](*problem.arrays, supply, problem.source, problem.sink)
        if started[name].run(work):
            return name, started[name]


def _turns(problem: FlowProblem, supply: Floats) -> Iterator[tuple[str, float]]:
    """Which search goes on next, and for how much work."""
    size = problem.n_arcs + _ARCS_PER_NODE * problem.n_nodes
    if problem.n_arcs <= _MAX_SPARSE_DEGREE * problem.n_nodes:
        if _has_deficits_near_supplies(problem, supply):
            yield "incremental_bfs", _FIRST_TURN["incremental_bfs"] * size
        elif _fans_out(problem):
            yield "incremental_bfs", _TRIAL_SHARE * _FIRST_TURN["incremental_bfs"] * size
    work = float(_FIRST_TURN["pseudoflow"] * size)
    while True:
        yield "pseudoflow", work
        yield "incremental_bfs", _SECOND_SHARE * work
        work *= 2


def _has_deficits_near_supplies(problem: FlowProblem, supply: Floats) -> bool:
    n_tied = int(np.count_nonzero(supply))
    if n_tied < _MIN_TIED_SHARE * problem.n_nodes:
        return False
    mean_supply = np.abs(supply).sum() / n_tied
    mean_capacity = problem.capacities.sum() / problem.n_nodes
    if mean_supply < _MIN_SUPPLY_SHARE * mean_capacity:
        n_shortcuts = int(_BIPARTITE_SHARE * problem.n_arcs)
    else:
        n_shortcuts = n_tied // _TIED_PER_SHORTCUT
    return touch_deficits(problem.indptr, problem.indices, supply, 1 + n_shortcuts)


def _fans_out(problem: FlowProblem) -> bool:
    indptr, source = problem.indptr, problem.source
    n_neighbours = int(indptr[source + 1] - indptr[source])
    n_wanted = int(_FAN_OUT_SHARE * problem.n_nodes)
    if n_wanted < max(_MIN_FAN_OUT * n_neighbours, _MIN_FAN_OUT_NODES):
        return False
    return reach_nodes(indptr, problem.indices, source, _FAN_OUT_STEPS, n_wanted)
