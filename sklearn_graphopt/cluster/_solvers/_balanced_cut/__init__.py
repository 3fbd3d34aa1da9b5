"""The algorithms for balanced cuts.

There are two. `_recursive` calls `_bisection` for each cut in two, which runs `_descent` from
several starts. `_multiclass` descends on all the clusters together.
"""
