"""The search for the least criterion: go down the grid, refine it, and refit the graphs that lead.

Each penalty is fitted on its own, as a start from its neighbour saves little. So penalties can be
fitted at once, and nothing depends on how many are.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._progress import is_stopped, report
from sklearn_graphopt._utils._solver import SolverResult
from sklearn_graphopt._utils._typing import Floats, Indices, Mask
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.covariance._problem._errors import UnsolvableError
from sklearn_graphopt.covariance._selection._searches._criterion import ExtendedBIC, Proposal, Score
from sklearn_graphopt.covariance._selection._searches._grid import Grid, can_split, midway

# The search plans this many penalties at a time, which is as many as workers can share. More would
# fit penalties that the results of the others make needless.
_WAVE = 4
# While the criterion falls steeply, the search leaps this many steps of the grid at a time. Halving
# a leap leads back onto the grid. As many single steps come first, since a graph of strong edges is
# complete by then.
_LEAP = 4
# The criterion is not smooth, so every penalty is tried for this many steps below the best.
_PATIENCE = 5
# Further down only one in this many is, to see whether the criterion falls again. It does on
# strongly correlated tables, where the first edges are later swapped for better ones.
_PROBING_STRIDE = 3
# The longer the criterion took to fall, the longer it may pause. So the search goes on below the
# best penalty for at least this share of the steps that led to it.
_PATIENCE_PER_STEP = 0.5
# The criterion falls a second time only after the graph has all but stopped growing. It still grows
# if its edges go at least as this power of 1 / alpha.
_GROWING_POWER = 0.5
# A step is a jump if the edges grow by more than the number of variables, and by this share.
_JUMP_SHARE = 0.5
# A step is split if a graph within it could beat the best criterion by this share of its size. That
# bound is generous, so the true loss is far less. The two beside the best are split for any gain.
_WORTHWHILE_SHARE = 0.02
# Refinement adds at most this many penalties, whatever the size of the grid.
_MAX_ADDED = 120


class CriterionPath(NamedTuple):
    """What was found for each penalty, in decreasing order, and a summary of every fit.

    A criterion that is not exact is a lower bound, and is above that of the `best` position.
    """

    alphas: Floats
    criteria: Floats
    is_exact: Mask
    n_edges: Indices
    best: int
    fits: list[SolverResult]

    @property
    def worst_gap(self) -> float:
        return max(fit.gap for fit in self.fits)


def search_criterion(bic: ExtendedBIC, grid: Grid, n_jobs: int | None) -> CriterionPath:
    """Raise UnsolvableError if the highest penalty has no optimum."""
    search = _Search(bic, grid, Workers(bic, n_jobs))
    if grid.is_listed:
        search.try_all()
    elif not grid.is_open:
        search.try_until_rising()
    else:
        search.descend(search.leap())
        search.refine()
        search.refit_leaders()
        search.lower_choice()
    return search.as_path()


@dataclass
class _Graph:
    """Penalties that give the same graph share this. It has no `edges` if they have no optimum."""

    edges: Indices | None
    score: Score

    @property
    def n_edges(self) -> int:
        return -1 if self.edges is None else len(self.edges) // 2


class _Trial(NamedTuple):
    alpha: float
    graph: _Graph
    promise: float

    @property
    def value(self) -> float:
        return self.graph.score.value


class _Search:
    def __init__(self, bic: ExtendedBIC, grid: Grid, workers: Workers) -> None:
        self._bic = bic
        self._grid = grid
        self._workers = workers
        self._trials: list[_Trial] = []  # by decreasing penalty
        self._graphs: dict[bytes, _Graph] = {}
        self._n_shared: dict[tuple[float, float], int] = {}  # the edges at both ends of a step
        self._fits: list[SolverResult] = []
        self._end_of_leaps = np.inf  # the lowest penalty that a leap reached

    def try_all(self) -> None:
        for _ in self._tried(self._grid.alphas.tolist(), to_beat=None):
            pass

    def try_until_rising(self) -> None:
        """Stop at a graph with no fit, or after `_PATIENCE` in a row each worse than the last."""
        n_rises, last_value = 0, np.inf
        for trial in self._tried(self._grid.alphas.tolist(), to_beat=None):
            if trial.value != last_value:  # the same graph again counts neither way
                n_rises = n_rises + 1 if trial.value > last_value else 0
            if n_rises == _PATIENCE or trial.value == np.inf:
                return
            last_value = trial.value

    def leap(self) -> int:
        """Hurry down the grid while the absent pairs promise the cost of an edge for each variable.

        Return the last position on the grid.
        """
        alphas = self._grid.alphas.tolist()
        steep = len(self._bic.S) * self._bic.edge_cost
        position = 0
        while True:
            self._end_of_leaps = alphas[position]
            trials = list(self._tried([alphas[position]], self._to_beat()))
            is_steep = bool(trials) and self._last_is_best() and trials[0].promise > steep
            following = position + (1 if position < _LEAP else _LEAP)
            if not is_steep or following >= len(alphas) - 1:
                return position
            position = following

    def descend(self, position: int) -> None:
        """Go on down the grid, and beyond it, until lower penalties hold no more promise."""
        if self._trials[-1].value == np.inf:
            return
        alphas = self._grid.extended()
        last = len(alphas) - 1
        while position < last and not is_stopped():
            wave: list[int] = []
            n_since_best = position - self._best_position(alphas)
            is_behind = n_since_best >= _PATIENCE and not self._last_is_best()
            while len(wave) < _WAVE and position < last:
                position = min(position + (_PROBING_STRIDE if is_behind else 1), last)
                wave.append(position)
            trials = self._tried([alphas[k] for k in wave], self._to_beat())
            for k, trial in zip(wave, trials, strict=False):
                if self._ends_descent(trial, k, self._best_position(alphas)):
                    return

    def _best_position(self, alphas: list[float]) -> int:
        """Where the best graph so far first appeared. All trials must be among `alphas`."""
        graph = self._best().graph
        return alphas.index(next(trial.alpha for trial in self._trials if trial.graph is graph))

    def _ends_descent(self, trial: _Trial, position: int, best_position: int) -> bool:
        if trial.value == np.inf:
            return True
        patience = max(_PATIENCE, _PATIENCE_PER_STEP * best_position)
        has_waited = position - best_position >= patience
        if position >= len(self._grid.alphas) - 1:
            _, most_edges = self._bic.path.edge_range(len(self._bic.S))
            return has_waited or trial.graph.n_edges == most_edges
        if not has_waited:
            return False
        above = self._trials[-2]
        steady_growth = (above.alpha / trial.alpha) ** _GROWING_POWER
        is_growing = trial.graph.n_edges > steady_growth * above.graph.n_edges
        is_rising = trial.value > above.value
        return (is_growing and is_rising) or trial.value - trial.promise > self._best().value

    def _last_is_best(self) -> bool:
        return self._trials[-1] is self._best()

    def refine(self) -> None:
        """Split the steps that jump, and those that may hide a better graph."""
        n_added = 0
        while n_added < _MAX_ADDED and not is_stopped():
            alphas = self._midpoints()[:_WAVE]
            if not alphas:
                return
            n_added += len(list(self._tried(alphas, self._to_beat())))

    def _midpoints(self) -> list[float]:
        """Of the steps to split: first the jumps, and then the most hopeful."""
        best = self._best()
        if best.value == np.inf:
            return []
        goal = best.value - _WORTHWHILE_SHARE * abs(self._bic.without_units(best.value))
        found = []
        for high, low in pairwise(self._trials):
            if high.graph is low.graph or not can_split(high.alpha, low.alpha):
                continue
            hope = self._least_between(high, low)
            halvings = self._halvings(high, low)
            is_beside_best = best.graph is high.graph or best.graph is low.graph
            # A step that is wider than the grid's is a leap, or else a probe far behind the best.
            is_leap = halvings < 0 and low.alpha >= self._end_of_leaps
            is_eager = is_leap or (is_beside_best and halvings <= 0)
            if (is_leap or halvings >= 0) and self._is_jump(high.graph, low.graph):
                found.append((-np.inf, midway(high.alpha, low.alpha)))
            elif hope < (best.value if is_eager else goal):
                found.append((hope, midway(high.alpha, low.alpha)))
        return [alpha for _, alpha in sorted(found)]

    def _halvings(self, high: _Trial, low: _Trial) -> int:
        """How often a step of the grid must be halved to give this one. Negative if it is wider."""
        return round(-math.log2(math.log(high.alpha / low.alpha, self._grid.ratio)))

    def _is_jump(self, sparser: _Graph, denser: _Graph) -> bool:
        growth = denser.n_edges - sparser.n_edges
        return growth > max(len(self._bic.S), _JUMP_SHARE * sparser.n_edges)

    def _least_between(self, high: _Trial, low: _Trial) -> float:
        """The criterion of a graph with the better fit of the two, and only the edges they share.

        Where edges only enter within the step, no graph there does better.
        """
        if high.graph.edges is None or low.graph.edges is None or low.value == np.inf:
            # The last graphs that have a fit may be the best, if the criterion was still falling.
            return -np.inf if high.graph is self._best().graph else np.inf
        step = high.alpha, low.alpha
        if step not in self._n_shared:
            shared = np.intersect1d(high.graph.edges, low.graph.edges, assume_unique=True)
            self._n_shared[step] = len(shared) // 2
        unshared = [trial.graph.n_edges - self._n_shared[step] for trial in (high, low)]
        if sum(unshared) < 2:  # no other graph lies between
            return np.inf
        cost = self._bic.edge_cost
        return min(high.value - unshared[0] * cost, low.value - unshared[1] * cost)

    def refit_leaders(self) -> None:
        """Refit the graph with the least bound, until the least of all values is exact."""
        while not (graph := self._best().graph).score.is_exact:
            assert graph.edges is not None
            graph.score = self._bic.refit(graph.edges)

    def lower_choice(self) -> None:
        """Split a wide step below the best, as a lower penalty with its graph shrinks less."""
        while not is_stopped():
            best = self._best()
            below = next((trial for trial in self._trials if trial.alpha < best.alpha), None)
            if below is None or self._halvings(best, below) >= 0:
                return
            list(self._tried([midway(best.alpha, below.alpha)], best.value))
            self.refit_leaders()

    def as_path(self) -> CriterionPath:
        trials, best = self._trials, self._best()
        refits = [graph.score.refit for graph in self._graphs.values()]
        return CriterionPath(
            alphas=np.array([trial.alpha for trial in trials]),
            criteria=np.array([trial.value for trial in trials]),
            is_exact=np.array([trial.graph.score.is_exact for trial in trials]),
            n_edges=np.array([trial.graph.n_edges for trial in trials], dtype=np.intp),
            best=next(k for k, trial in enumerate(trials) if trial is best),
            fits=self._fits + [refit for refit in refits if refit is not None],
        )

    def _best(self) -> _Trial:
        """Among equals, the lowest penalty."""
        return min(reversed(self._trials), key=lambda trial: trial.value)

    def _to_beat(self) -> float:
        return self._best().value if self._trials else np.inf

    def _tried(self, alphas: list[float], to_beat: float | None) -> Iterator[_Trial]:
        """Record each penalty's trial as it is asked for. A callback may end that early."""
        # The caller may stop at any trial, so no more are fitted ahead than there are workers. A
        # list is tried in full, and there they need not wait for each other.
        size = self._workers.count()
        if size > 1 and self._grid.is_listed:
            size = len(alphas)
        for first in range(0, len(alphas), size):
            batch = alphas[first : first + size]
            tasks = [(alpha, to_beat, set(self._graphs)) for alpha in batch]
            proposals = self._workers.map(ExtendedBIC.propose, tasks, "task", nested=False)
            for alpha, proposal in zip(batch, proposals, strict=True):
                trial = self._recorded(alpha, proposal)
                total = None if self._grid.is_open else len(self._grid.alphas)
                figures = {"edges": trial.graph.n_edges, "criterion": trial.value}
                if report("penalty", total, alpha=alpha, **figures):
                    return
                yield trial

    def _recorded(self, alpha: float, proposal: Proposal | UnsolvableError) -> _Trial:
        if isinstance(proposal, UnsolvableError):
            if not self._trials:
                raise proposal
            trial = _Trial(alpha, _Graph(None, Score(np.inf, is_exact=True)), promise=0)
        else:
            if proposal.key not in self._graphs:
                assert proposal.score is not None
                self._graphs[proposal.key] = _Graph(proposal.edges, proposal.score)
            self._fits.append(proposal.fit)
            trial = _Trial(alpha, self._graphs[proposal.key], proposal.promise)
        self._trials.append(trial)
        self._trials.sort(key=lambda trial: -trial.alpha)
        return trial
