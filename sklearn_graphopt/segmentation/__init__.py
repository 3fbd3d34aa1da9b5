"""Spread seed labels over a graph or an image."""

from sklearn_graphopt._utils._public import publish as _publish
from sklearn_graphopt.segmentation._graph_cut import GraphCutSegmenter
from sklearn_graphopt.segmentation._random_walker import RandomWalkerSegmenter
from sklearn_graphopt.segmentation._scikit_image import random_walker
from sklearn_graphopt.segmentation._spanning_forest import SpanningForestSegmenter

__all__ = ["GraphCutSegmenter", "RandomWalkerSegmenter", "SpanningForestSegmenter", "random_walker"]

_publish(__name__)
