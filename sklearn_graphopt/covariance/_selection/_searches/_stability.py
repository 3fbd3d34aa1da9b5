"""The search of StARS: lower the penalty until the graphs of the subsamples disagree too much.

Liu, Roeder and Wasserman (2010), "Stability approach to regularization selection (StARS) for high
dimensional graphical models".
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._solver import SolverResult
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.covariance._moments._recipe import Recipe
from sklearn_graphopt.covariance._moments._tiles import Pairs
from sklearn_graphopt.covariance._problem._errors import UnsolvableError
from sklearn_graphopt.covariance._problem._full_problem import FullStart, summary_of
from sklearn_graphopt.covariance._selection._searches._grid import Grid, can_split, midway
from sklearn_graphopt.covariance._selection._searches._resampling import Subsample
from sklearn_graphopt.covariance._solvers._path import PathSolver

# The subsamples keep their caches between penalties if together these take no more than this. The
# old caches and the new are both alive for a while.
_MAX_CACHE_BYTES = 2**29
_MATRICES_PER_CACHE = 5
# A step of the grid is a jump if it multiplies the subsamples' edges by more than this. On ordinary
# tables a step multiplies them by two or three.
_JUMP_FACTOR = 4
# The part of a jump in which the threshold lies is split until it multiplies them by only this.
_FINE_FACTOR = 1.25
# A jump between stable penalties is split if it adds more than this many times the edges that would
# reach the threshold by each being in half of the subsamples. Fewer can hardly hide such a peak.
_RISKY_GROWTH = 2
# If the top of the grid is unstable, the search goes up by its ratio at most this many times.
_MAX_RAISES = 20
# On a wide table one step can multiply the instability by ten, and the cost of a fit by more. So
# from this share of the threshold, a cautious search takes at most this part of a step of its grid.
_NEAR_THRESHOLD = 0.3
_SHORT_STEP = 1 / 3
# It takes less if the rise so far would then reach this many times the threshold.
_OVERSHOOT = 1.2


class Threshold(NamedTuple):
    """The instability to stay below. At penalties below `chance_level` it is `among_chance`."""

    usual: float
    among_chance: float = 0.0
    chance_level: float = 0.0

    def at(self, alpha: float) -> float:
        return self.among_chance if alpha < self.chance_level else self.usual


class _Graph(NamedTuple):
    """The flat positions of one fit's edges above the diagonal, or the reason that it has none."""

    edges: Indices
    failure: str = ""
    fit: SolverResult | None = None


class SubsampleCache(NamedTuple):
    """What a subsample can reuse at the next penalty."""

    S: Any  # an array, or a `WideCovariance`
    last_fit: FullStart | None = None


@dataclass(frozen=True)
class GraphFinder:
    """The task of one worker."""

    path: PathSolver
    recipe: Recipe

    def __call__(
        self,
        table: Table,
        subsample: Subsample,
        alpha: float,
        cache: SubsampleCache | None,
        keep: bool,
    ) -> tuple[_Graph, SubsampleCache | None]:
        """The graph of the subsample. Return the cache too, if it is to be kept."""
        S, start = cache or SubsampleCache(self._covariance(subsample.of(table)))
        result = self.path.attempt(self.path.problem(S, alpha), f"alpha {alpha:.3g}", start)
        if isinstance(result, UnsolvableError):
            return _Graph(np.empty(0, dtype=np.intp), failure=str(result)), cache
        i, k = np.divmod(result.edges, len(S))
        graph = _Graph(result.edges[i < k], fit=summary_of(result))
        return graph, SubsampleCache(S, result.as_start()) if keep else None

    def _covariance(self, rows: Table) -> Floats:
        S = self.recipe.moments(rows).S
        # A column may be constant here, or have no value. Any variance then gives it no edge.
        np.fill_diagonal(S, np.where(S.diagonal() == 0, 1.0, S.diagonal()))
        return S


class _Trial(NamedTuple):
    """What the subsamples give at one penalty. If one has no optimum, `failure` says why."""

    alpha: float
    instability: float
    frequencies: Pairs
    mean_edges: float
    failure: str


@dataclass
class StabilityPath:
    """What the search has found.

    Attributes
    ----------
    alphas, instability : list of float
        Decreasing penalties and their instabilities, up to the first at which that is too high.
    best : int
        The position of the last stable penalty, or 0 if none is.
    frequencies : Pairs
        The share of the subsamples that have each edge at that penalty.
    failure : str
        If a fit with no optimum ended the search, which it was and why.
    fits : list of SolverResult
        A summary of each fit.
    """

    alphas: list[float] = field(default_factory=list)
    instability: list[float] = field(default_factory=list)
    best: int = 0
    frequencies: Pairs = field(default_factory=lambda: Pairs.join([]))
    failure: str = ""
    fits: list[SolverResult] = field(default_factory=list)


class StabilitySearch:
    """Goes down a grid until the instability reaches the threshold, and splits steps that jump."""

    def __init__(
        self,
        table: Table,
        subsamples: list[Subsample],
        finder: GraphFinder,
        threshold: Threshold,
        n_jobs: int | None,
    ) -> None:
        self._p = table.n_columns
        self._subsamples = subsamples
        self._finder = finder
        self._threshold = threshold
        self._workers = Workers(table, n_jobs)
        n_free, n_allowed = finder.path.edge_range(self._p)
        self._n_pairs = n_allowed - n_free  # those that the penalty decides
        cache_bytes = len(subsamples) * _MATRICES_PER_CACHE * table.X.itemsize * self._p**2
        self._keep = cache_bytes <= _MAX_CACHE_BYTES
        self._caches: list[SubsampleCache | None] = [None] * len(subsamples)
        self._path = StabilityPath()
        self._midpoints: list[float] = []
        self._is_stopped = False

    def run(self, grid: Grid, *, cautious: bool = False) -> StabilityPath:
        path = self._path
        alphas = self._in_short_steps(grid) if cautious else iter(grid.extended())
        # Trials that are not yet part of the path. The last has the highest penalty.
        waiting = [self._trial(next(alphas))]
        while grid.is_open and not self._is_stopped and self._needs_higher_start(waiting):
            waiting.append(self._trial(waiting[-1].alpha * grid.ratio))

        last = None
        while waiting:
            trial = waiting[-1]
            if last is not None and grid.is_open and self._should_split(last, trial):
                self._midpoints.append(midway(last.alpha, trial.alpha))
                waiting.append(self._trial(self._midpoints[-1]))
                continue
            if trial.failure:
                path.failure = trial.failure
                break
            if self._is_stable(trial) or last is None:
                path.best, path.frequencies = len(path.alphas), trial.frequencies
            path.alphas.append(trial.alpha)
            path.instability.append(trial.instability)
            if not self._is_stable(trial) or self._is_stopped:
                break
            last = waiting.pop()
            if not waiting and not self._is_exhausted(last, grid):
                alpha = next(alphas, None)
                waiting = [] if alpha is None else [self._trial(alpha)]
        return path

    def _in_short_steps(self, grid: Grid) -> Iterator[float]:
        """The grid, with more penalties wherever the path so far ends near the threshold."""
        highest, *lower = grid.extended()
        yield highest
        for alpha in lower:
            threshold = self._threshold.at(alpha)
            while self._path.instability[-1] > _NEAR_THRESHOLD * threshold:
                step = self._short_step(grid, threshold)
                if not can_split(self._path.alphas[-1] / step, alpha):
                    break
                yield self._path.alphas[-1] / step
            yield alpha

    def _short_step(self, grid: Grid, threshold: float) -> float:
        """The ratio to the next penalty, from the power of the penalty that the last two follow."""
        longest, path = grid.ratio**_SHORT_STEP, self._path
        if len(path.alphas) < 2 or not 0 < path.instability[-2] < path.instability[-1] < threshold:
            return longest
        rise = np.log(path.instability[-1] / path.instability[-2])
        wanted = np.log(_OVERSHOOT * threshold / path.instability[-1])
        last_step = np.log(path.alphas[-2] / path.alphas[-1])
        return float(np.exp(min(last_step * wanted / rise, np.log(longest))))

    def _is_stable(self, trial: _Trial) -> bool:
        return not trial.failure and trial.instability < self._threshold.at(trial.alpha)

    def _needs_higher_start(self, trials: list[_Trial]) -> bool:
        """Subsamples can have many edges at a penalty that leaves the whole table none."""
        return not self._is_stable(trials[-1]) and len(trials) <= _MAX_RAISES

    def _is_exhausted(self, last: _Trial, grid: Grid) -> bool:
        """Whether the grid has ended, and lower penalties are of no use.

        They are not if the graphs are complete. Nor with fewer rows than columns, where the fits
        grow ever slower and their graphs stay sparse.
        """
        is_wide = min(len(subsample.rows) for subsample in self._subsamples) <= self._p
        return last.alpha <= grid.alphas[-1] and (is_wide or last.mean_edges >= self._n_pairs)

    def _should_split(self, stable: _Trial, below: _Trial) -> bool:
        if self._is_stopped or below.failure or not can_split(stable.alpha, below.alpha):
            return False
        growth = below.mean_edges - stable.mean_edges
        if self._is_stable(below):
            factor: float = _JUMP_FACTOR
            least_growth = _RISKY_GROWTH * self._threshold.at(below.alpha) * self._n_pairs
        else:
            is_within_jump = not {stable.alpha, below.alpha}.isdisjoint(self._midpoints)
            factor = _FINE_FACTOR if is_within_jump else _JUMP_FACTOR
            least_growth = 1
        return below.mean_edges > factor * stable.mean_edges and growth > max(least_growth, 1)

    def _trial(self, alpha: float) -> _Trial:
        tasks = [
            (subsample, alpha, cache, self._keep)
            for subsample, cache in zip(self._subsamples, self._caches, strict=True)
        ]
        results = self._workers.map(self._finder, tasks, "subsample")
        graphs = [graph for graph, _ in results]
        self._caches = [cache for _, cache in results]
        self._path.fits += [graph.fit for graph in graphs if graph.fit is not None]
        failures = (
            f"In subsample {number}, at alpha {alpha:.3g}: {graph.failure}"
            for number, graph in enumerate(graphs)
            if graph.failure
        )

        edges, counts = np.unique(np.concatenate([g.edges for g in graphs]), return_counts=True)
        q = counts / len(graphs)
        weights = self._finder.path.weights
        chosen = q if weights is None else q[weights.take(edges) > 0]  # free edges are no choice
        instability = float(4 * chosen @ (1 - chosen)) / max(self._n_pairs, 1)
        self._is_stopped = report("penalty", alpha=alpha, instability=instability)
        frequencies = Pairs(*np.divmod(edges, self._p), q)
        return _Trial(alpha, instability, frequencies, float(chosen.sum()), next(failures, ""))
