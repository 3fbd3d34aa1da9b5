# TEMPORARY ALIAS: delete this file.
from sklearn_graphopt.graph._scaling import safe_unit

__all__ = ["safe_unit"]
