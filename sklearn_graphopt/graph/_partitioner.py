# TEMPORARY ALIAS: delete this file.
from sklearn_graphopt.graph._base._partitioner import BasePartitioner

__all__ = ["BasePartitioner"]
