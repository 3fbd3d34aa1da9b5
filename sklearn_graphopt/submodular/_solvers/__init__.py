"""Solvers for the minimum-norm point of a base polytope, and for the minimum of a sum of cuts.

Each iterative method is a generator of points of the polytope. `_stopping` decides which of those
points to certify, and when to stop.
"""
