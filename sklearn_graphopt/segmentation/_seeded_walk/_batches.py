"""Pass over a picture in batches that stay in cache, on several threads."""

from collections.abc import Callable

from sklearn_graphopt._utils._threads import even_starts, on_ranges
from sklearn_graphopt.segmentation._image_energy._picture import Picture

# A dozen arrays of this many pixels fit in cache. Smaller batches would leave threads waiting for
# the GIL.
BATCH_SIZE = 24_000
# Fewer pixels than this take less time than to start a thread on them.
_MIN_PIXELS_PER_THREAD = 50_000


def useful_threads(picture: Picture, n_threads: int) -> int:
    return max(min(n_threads, len(picture.colours) // _MIN_PIXELS_PER_THREAD), 1)


def in_batches(work: Callable[[int, int, int], None], picture: Picture, n_threads: int) -> None:
    """Call work(step, start, stop) for all steps, and for ranges that cover the pixels."""

    def work_on_range(start: int, stop: int) -> None:
        for first in range(start, stop, BATCH_SIZE):
            for step in range(len(picture.steps)):
                work(step, first, min(first + BATCH_SIZE, stop))

    on_ranges(work_on_range, even_starts(len(picture.colours), useful_threads(picture, n_threads)))
