"""Resampling: folds for semi-supervised estimators, and the bootstrap of a graph's edges."""

from sklearn_graphopt._utils._public import publish as _publish
from sklearn_graphopt.model_selection._bootstrap import bootstrap_edges
from sklearn_graphopt.model_selection._labeled import LabeledKFold
from sklearn_graphopt.model_selection._result import EdgeBootstrap

__all__ = ["EdgeBootstrap", "LabeledKFold", "bootstrap_edges"]

_publish(__name__)
