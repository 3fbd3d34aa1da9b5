"""Simulated annealing, for a better labelling where the relaxation is loose."""

import numpy as np

from sklearn_graphopt.mrf._search import Search
from sklearn_graphopt.mrf._sweep_kernel import sweep

_WORK = 4e7  # costs to read in all: about a tenth of a second
_SWEEPS, _MOST_RUNS = 100, 60


def anneal(search: Search) -> None:
    """Reheat the best labelling, by turns more and less, and cool it. Large models get no runs."""
    per_sweep = (search.counts[search.ends] + 4.0).sum() + 5.0 * search.counts.sum()
    for run in range(min(int(_WORK / (per_sweep * _SWEEPS)), _MOST_RUNS)):
        if search.is_within(0):
            return
        # Until a labelling is allowed, it must be hot enough to pass through forbidden ones.
        typical = search.scale / (len(search.labels) if search.energy < np.inf else 1)
        hottest = typical * 2.0 ** (2 - run % 5)
        labels = search.labels.copy()
        temperatures = hottest * np.geomspace(1, 0.1, _SWEEPS)
        sweep(search.field, labels, temperatures, 2 * search.span, run)
        search.offer(labels, polish=True)
