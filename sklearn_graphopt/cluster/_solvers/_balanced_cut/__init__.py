"""The algorithms for balanced cuts.

There are three. `_recursive` calls `_bisection` for each cut in two, which runs `_descent` from
several starts. `_pairwise` runs `_descent` on neighbouring clusters of a partition, for any
objective. `_multiclass` descends on all the clusters together.
"""
