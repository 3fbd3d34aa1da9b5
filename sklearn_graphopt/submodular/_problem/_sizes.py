"""Tell a function's ordinary terms from its hard ones, which are infinite or huge beside them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.submodular._problem._audit import AuditedBox
from sklearn_graphopt.submodular._problem._terms import Terms

# A term is hard if it is this many times the small ones. Beside a lesser term they keep 11 digits.
_HARD_RATIO = 1e5
# Tolerances count no gain as more than this many times the small terms. The typical term of an
# ordinary problem is well below that.
_ORDINARY_RATIO = 1e3
# Of up to this many terms of a kind, the least is "small". Among more, some are near zero by
# chance, and a quantile of a sample is taken: a low one of the costs, which decide the answer, and
# the median of the weights, which fall off over many decades in a graph made by a kernel.
_FEW_TERMS = 100
_SAMPLE_SIZE = 2000
_COST_QUANTILE = 0.1
_WEIGHT_QUANTILE = 0.5
# Terms far below the quantile are the ordinary ones after all, if a step of this factor parts them
# from the rest: most of the terms are then hard. That is not so of terms under `_RESIDUE`, both in
# size and as a share of the quantile, which are what a subtraction leaves of a zero.
_CLEAR_STEP = 1e4
_RESIDUE = 1e-12
# The solvers square the terms that are not hard, so "small" is kept between these.
_MIN_SMALL = 1e-100
_MAX_SMALL = 1e60


class Sizes(NamedTuple):
    """The size of a function's small terms, and of its largest that is not a black box."""

    small: float
    largest: float

    @classmethod
    def of(cls, terms: Terms, audited_boxes: Sequence[AuditedBox] = ()) -> "Sizes":
        costs = [terms.modular]
        weights = [terms.weights, terms.arc_weights, terms.increments]
        largest = max(np.abs(array).max(initial=0) for array in [*costs, *weights])
        largest = max(largest, np.abs(terms.extra_costs).max(initial=0))
        if len(terms.extra_costs) > 0:
            costs = [np.append(terms.modular, terms.extra_costs)]
        costs += [audited.box.factor * audited.known_gains() for audited in audited_boxes]
        all_costs = np.concatenate(costs)
        small = min(
            # Huge costs that keep most of the elements out must not hide the rewards of the rest.
            _small_size(all_costs[all_costs < 0], _COST_QUANTILE),
            _small_size(all_costs[all_costs > 0], _COST_QUANTILE),
            *(_small_size(array, _WEIGHT_QUANTILE) for array in weights),
        )
        return cls(
            1.0 if small == np.inf else min(max(small, _MIN_SMALL), _MAX_SMALL), float(largest)
        )

    @property
    def hard(self) -> float:
        """The size above which a term is hard."""
        return _HARD_RATIO * self.small

    @property
    def ordinary(self) -> float:
        """The most for which a gain counts in a tolerance."""
        return _ORDINARY_RATIO * self.small

    @property
    def has_hard_terms(self) -> bool:
        return self.largest > self.hard


def _small_size(values: Floats, quantile: float) -> float:
    """The size of the small ones among the values that are not zero; inf if there is none."""
    sizes = np.abs(values[values != 0])
    if len(sizes) <= _FEW_TERMS:
        return float(sizes.min(initial=np.inf))
    # An odd stride does not keep to one column of a picture, or to one axis of its edges.
    sample = np.sort(sizes[:: len(sizes) // _SAMPLE_SIZE | 1])
    usual = float(sample[int(quantile * np.count_nonzero(sample < np.inf))])
    is_far_below = sizes < usual / _HARD_RATIO
    top = sizes.max(initial=0, where=is_far_below)
    if top > _RESIDUE * min(usual, 1) and sizes[~is_far_below].min() > _CLEAR_STEP * top:
        return _small_size(sizes[is_far_below], quantile)
    return usual
