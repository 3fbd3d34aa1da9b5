"""Projected subgradient ascent on a cover of the model by trees.

See Komodakis, Paragios and Tziritas (2007), "MRF optimization via dual decomposition:
message-passing revisited".
"""

import numpy as np

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Floats, Indices, Ints
from sklearn_graphopt.mrf._problem import INFEASIBLE, Result
from sklearn_graphopt.mrf._solvers._dual._cover import cover_by_forests
from sklearn_graphopt.mrf._solvers._dual._forest_kernel import list_copies, solve_forests
from sklearn_graphopt.mrf._solvers._field._incumbent import Incumbent
from sklearn_graphopt.mrf._solvers._field._shifted import ShiftedProblem
from sklearn_graphopt.mrf._solvers._polyak import PolyakSteps

# The scale falls as better labellings are found. Once it has fallen by this factor, the earlier
# steps may have rounded away the costs at stake, and the method starts again.
_MAX_FALL_OF_SCALE = 1e3
# Polishing takes several sweeps, so it is done only once in this many iterations, and at the last.
_POLISH_PERIOD = 5
# Until a labelling is allowed, the steps aim this many spans above the floor. That is past the
# bound that proves a model infeasible.
_INFEASIBLE_TARGET_IN_SPANS = 4


def _projected_subgradient(
    node_of: Ints, choices: Ints, labels: Ints, n_labels: int
) -> tuple[Indices, Floats]:
    """The direction of ascent: the indicator of each copy's choice, less its mean over the node.

    Copy k of node `node_of[k]` chose the label `choices[k]`, and `labels` has one of each node's
    choices. The direction is zero where a node's copies agree, so this returns the other copies,
    and a row for each of them.
    """
    is_disputed = np.zeros(len(labels), dtype=bool)
    is_disputed[node_of[choices != labels[node_of]]] = True
    disputed_copies = np.flatnonzero(is_disputed[node_of])
    disputed_choices = choices[disputed_copies]

    # The votes have a row for each node in dispute, and a column for each label.
    n_rows = np.count_nonzero(is_disputed)
    row_of_node = np.cumsum(is_disputed, dtype=np.intp) - 1
    rows = row_of_node[node_of[disputed_copies]]
    votes = np.bincount(rows * n_labels + disputed_choices, minlength=n_rows * n_labels)
    mean_indicators = votes.reshape(n_rows, n_labels) / np.bincount(rows)[:, None]

    direction = -mean_indicators[rows]
    direction[np.arange(len(disputed_copies)), disputed_choices] += 1
    return disputed_copies, direction


def solve_by_subgradients(
    problem: ShiftedProblem, *, tol: float, max_iter: int, start: Indices | None = None
) -> Result:
    """Raise the bound by subgradient steps, until the gap is within `tol` or the steps die out.

    Each node's costs are shared among its copies, one in every tree that touches it. An iteration
    minimises each tree, and the sum of the minima is a bound. With x_k the indicator of the label
    that copy k chose, it then drives the copies towards agreement::

        costs_k += step * (x_k - the mean of x over the copies of the same node)

    A model without cycles is solved in one iteration. The result is at least as good as the
    labelling `start`.
    """
    best = Incumbent.from_labels(problem, start)
    trees = _Trees(problem)
    first_scale = best.scale
    steps = PolyakSteps(first_scale)
    has_stepped = False
    for n_iter in range(1, max_iter + 1):
        if first_scale > _MAX_FALL_OF_SCALE * best.scale:
            best.discard_bound()
            trees.share_costs_equally()
            first_scale = best.scale
            steps = PolyakSteps(first_scale)
            has_stepped = False

        bound = trees.minimise()
        if bound == np.inf:
            raise ValueError(INFEASIBLE)
        labels = trees.labelling(turn=n_iter)
        disputed, direction = _projected_subgradient(
            trees.node_of, trees.choices, labels, problem.original.n_labels
        )
        best.offer(labels, polish=n_iter % _POLISH_PERIOD == 1 or n_iter == max_iter)
        if has_stepped and first_scale > _MAX_FALL_OF_SCALE * best.scale:
            # This bound cannot be trusted, and the next iteration starts again.
            best.discard_bound()
            continue
        best.raise_bound(bound)

        is_stopped = best.report_iteration()
        if best.is_within(tol) or len(disputed) == 0:
            return best.result("subgradient", n_iter, converged=True)
        if is_stopped:
            return best.result("subgradient", n_iter, converged=False)

        target = _highest_target(problem, best)
        squared_norm = float(np.vdot(direction, direction))
        trees.costs[disputed] += steps.next_length(bound, squared_norm, target) * direction
        has_stepped = True
        if steps.has_stalled(target - best.bound):
            return best.result("subgradient", n_iter, converged=True)
    return best.result("subgradient", max_iter, converged=best.is_within(tol))


def _highest_target(problem: ShiftedProblem, best: Incumbent) -> float:
    """The most that the bound need reach: the best energy, or a proof that none is finite."""
    if best.energy < np.inf:
        return problem.floor + best.scale
    return problem.floor + _INFEASIBLE_TARGET_IN_SPANS * problem.span


class _Trees:
    """The trees that cover a model, each with its own copies of the nodes that it touches.

    Copy k is of the node `node_of[k]`. It has the share `costs[k]` of that node's costs, and after
    `minimise` the label `choices[k]`.
    """

    def __init__(self, problem: ShiftedProblem) -> None:
        n_nodes, n_labels = problem.unary.shape
        self._problem = problem
        self._copies = list_copies(problem.field, cover_by_forests(n_nodes, problem.ends))
        self.node_of = self._copies[0]
        n_copies = len(self.node_of)
        # The costs, the beliefs, the direction and the step each have up to a row for every copy.
        require_memory(
            32.0 * n_copies * n_labels,
            f"A cover by trees with {n_copies:,} nodes of {n_labels} labels",
            'Use solver="trws".',
        )
        # The copies of node i stand in `_by_node`, from the place `_first[i]` on.
        self._copies_per_node = np.bincount(self.node_of)
        self._by_node = np.argsort(self.node_of, kind="stable")
        self._first = np.cumsum(self._copies_per_node) - self._copies_per_node
        self._beliefs = np.empty((n_copies, n_labels))
        self.choices = np.empty(n_copies, dtype=np.intc)
        self.share_costs_equally()

    def share_costs_equally(self) -> None:
        self.costs = (self._problem.unary / self._copies_per_node[:, None])[self.node_of]

    def minimise(self) -> float:
        """Fill in `choices`, and return the sum of the minima of the trees."""
        self._beliefs[:] = self.costs
        return solve_forests(self._problem.field, self._copies, self._beliefs, self.choices)

    def labelling(self, turn: int) -> Ints:
        """Give each node the choice of one of its copies, which take turns."""
        return self.choices[self._by_node[self._first + turn % self._copies_per_node]]
