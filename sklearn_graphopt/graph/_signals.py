# TEMPORARY ALIAS: delete this file.
from sklearn_graphopt.graph._base._signals import BaseSignalEstimator

__all__ = ["BaseSignalEstimator"]
