# TEMPORARY ALIAS: delete this file.
from sklearn_graphopt.graph._builders._affinity import WEAKEST_LINK, Affinity, SampleGraph

__all__ = ["WEAKEST_LINK", "Affinity", "SampleGraph"]
