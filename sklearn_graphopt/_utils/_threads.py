"""Share one pass over an array between threads, for work that releases the GIL."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import TypeVar

import numpy as np

from sklearn_graphopt._utils._typing import Indices

_Result = TypeVar("_Result")


def even_starts(size: int, n_ranges: int) -> Indices:
    """Where each of so many ranges of equal length starts, and then `size`."""
    return np.array([size * k // n_ranges for k in range(n_ranges + 1)], dtype=np.intp)


def on_ranges(function: Callable[[int, int], _Result], starts: Indices) -> list[_Result]:
    """function(start, stop) for each range, each on a thread. The first is on the calling one."""
    first, *others = pairwise(starts.tolist())
    if not others:
        return [function(*first)]
    with ThreadPoolExecutor(len(others)) as pool:
        futures = [pool.submit(function, *bounds) for bounds in others]
        return [function(*first), *(future.result() for future in futures)]


def on_items(function: Callable[[int], _Result], n_items: int, n_threads: int) -> list[_Result]:
    """function(k) for each k below `n_items`, in order."""
    starts = even_starts(n_items, max(min(n_threads, n_items), 1))
    found = on_ranges(lambda start, stop: [function(k) for k in range(start, stop)], starts)
    return [result for results in found for result in results]
