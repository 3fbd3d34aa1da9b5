"""The best labelling and the best bound so far, which the dual methods improve in turn."""

import numpy as np

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._typing import Floats, Indices, Ints
from sklearn_graphopt.mrf._field_kernel import Field
from sklearn_graphopt.mrf._model import MRFResult, PairwiseMRF, tables_of, weighted
from sklearn_graphopt.mrf._sweep_kernel import sweep

INFEASIBLE = "No labelling has a finite energy: the infinite costs conflict."
NONE_FOUND = (
    "found no labelling of finite energy. There may be none; if you know one, pass it as init."
)
_ROUNDING = 1e-11  # a gap of this share of the scale is a proof
_GREEDY_SWEEPS = np.zeros(20)


class Search:
    """A model with at least one edge of non-zero weight, and what is known of its minimum.

    Energies here leave out `constant`, the least cost of every node. `floor` is the least cost of
    every edge, and `span` is how far above that a finite energy can be.
    """

    def __init__(self, model: PairwiseMRF, start: Indices) -> None:
        n, n_labels = model.unary.shape
        m = len(model.edges)
        task = f"Passing messages on {m:,} edges with {n_labels} labels"
        require_memory(8.0 * (2 * n + m) * n_labels + 60.0 * m, task, 'Use solver="expansion".')
        if m >= 2**30:
            raise ValueError(f"{m:,} edges are too many for 32-bit indices.")
        self.model = model
        least = model.unary.min(axis=1, keepdims=True)
        self.constant, self.unary = float(least.sum()), model.unary - least
        self.ends, self.tables, self.table_of, self.weights = _finite_weights(model)
        allowed = np.isfinite(self.unary)
        self.counts = np.full(n, n_labels, dtype=np.intc)
        if model.pairwise.ndim == 3:
            self.counts -= allowed[:, ::-1].argmax(axis=1).astype(np.intc)
        self.field = Field(
            self.unary, self.counts, self.ends, self.tables, self.table_of, self.weights
        )
        low, high = self.field.edge_ranges()
        if (low > high).any():
            raise ValueError(INFEASIBLE)
        with np.errstate(over="ignore", invalid="ignore"):
            self.floor = float(low.sum())
            self.span = float((high - low).sum() + self.unary.sum(where=allowed)) or 1.0
        if not self.span + abs(self.floor) < 1e280:
            raise ValueError(
                "The costs are too large to add up. Rescale them, or use inf to forbid."
            )
        self.bound, self.energy = self.floor, np.inf
        self.labels = start.astype(np.intc)
        self.offer(self.labels.copy(), polish=True)

    @property
    def scale(self) -> float:
        """The size of what is at stake. It has the costs' units, and ignores added constants."""
        return min(max(self.energy - self.floor, 0), self.span)

    @property
    def gap(self) -> float:
        return self.energy - self.bound

    def is_within(self, tol: float) -> bool:
        return self.gap <= max(tol, _ROUNDING) * self.scale + 1e-14 * abs(self.floor)

    def offer(self, labels: Ints, polish: bool = False) -> None:
        """Keep a labelling if it is the best. Polishing first descends, in place, node by node."""
        if polish:
            sweep(self.field, labels, _GREEDY_SWEEPS, 2 * self.span)
        if (energy := self.field.energy(labels)) < self.energy:
            self.energy, self.labels = energy, labels.copy()

    def raise_bound(self, bound: float) -> None:
        if bound > self.floor + 2 * self.span + 1e-9 * abs(self.floor) and self.energy == np.inf:
            raise ValueError(INFEASIBLE)
        self.bound = max(self.bound, bound)

    def report(self) -> bool:
        energy, bound = self.energy + self.constant, self.bound + self.constant
        return report("iteration", energy=energy, lower_bound=bound)

    def result(self, solver: str, n_iter: int) -> MRFResult:
        energy = self.model.energy(self.labels)
        bound = min(self.bound + self.constant, energy)
        return MRFResult(
            self.labels.astype(np.intp), energy, bound, bool(self.is_within(0)), solver, n_iter
        )


def _finite_weights(model: PairwiseMRF) -> tuple[Ints, Floats, Ints, Floats]:
    """The ends, the tables, each edge's table and its weight, which is neither 0 nor infinite."""
    kept = np.flatnonzero(model.weights)
    ends, weights, tables = model.edges[kept], model.weights[kept], tables_of(model)
    table_of = kept if model.pairwise.ndim == 3 else np.zeros(len(kept), dtype=np.intp)
    for weight in (np.inf, -np.inf):
        if (hard := weights == weight).any():
            used, place = np.unique(table_of[hard], return_inverse=True)
            table_of[hard], weights[hard] = len(tables) + place, 1.0
            tables = np.concatenate([tables, weighted(np.array(weight), tables[used])])
    return ends, tables, table_of.astype(np.intc), weights
