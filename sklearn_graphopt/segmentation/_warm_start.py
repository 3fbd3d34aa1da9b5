"""What a segmenter keeps from one fit to the next, for as long as the data stay the same."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import joblib

from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt._utils._validation import check_flag
from sklearn_graphopt.graph._builders._affinity import Affinity, SampleGraph
from sklearn_graphopt.segmentation._base import BaseSegmenter
from sklearn_graphopt.segmentation._image_energy._cache import Cache
from sklearn_graphopt.segmentation._image_energy._picture import Picture


class WarmSegmenter(BaseSegmenter):
    """A segmenter with `warm_start`. It keeps one graph, or the work on one picture.

    Data are compared by their values, since the user may have changed an array in place.
    """

    warm_start: bool

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        state.pop("_kept", None)
        return state

    @contextmanager
    def _work_on(self, picture: Picture) -> Iterator[Cache]:
        """The cache for this picture. Work that is interrupted may be half done, and is dropped."""
        earlier, cache = self._take_kept()
        if not (isinstance(earlier, Picture) and earlier.equals(picture)):
            cache = Cache(self.warm_start)
        del earlier
        yield cache
        if self.warm_start:
            self._kept = picture, cache

    def _build_from_rows(self, affinity: Affinity, X: Any) -> SampleGraph:
        # The graph holds on to the rows, so it must have its own.
        return self._graph_of(
            affinity, X, lambda: affinity.build(X.copy() if self.warm_start else X)
        )

    def _build_grid(self, affinity: Affinity, coordinates: Ints, channels: Floats) -> SampleGraph:
        def build() -> SampleGraph:
            return affinity.build_grid(
                coordinates, channels.copy() if self.warm_start else channels
            )

        return self._graph_of(affinity, (coordinates, channels), build)

    def _graph_of(self, affinity: Affinity, data: Any, build: Any) -> SampleGraph:
        earlier, graph = self._take_kept()
        if not self.warm_start:
            return build()
        # A metric of the user's may not be hashable by value, and spacing may be an array.
        source = replace(affinity, spacing=None), joblib.hash((affinity.spacing, data))
        if not (isinstance(earlier, tuple) and earlier == source):
            graph = build()
        self._kept = source, graph
        return graph

    def _take_kept(self) -> tuple[Any, Any]:
        """What the kept work was done on, and that work. Both are None without a warm start."""
        kept = self.__dict__.pop("_kept", (None, None))
        return kept if check_flag(self.warm_start, "warm_start") else (None, None)
