"""The search for a partition with a low entropy cut.

`_solve` descends from the result of `_search`, which makes starts of several kinds and combines
them, on the graphs of `_levels`. `_count` chooses the number of clusters.
"""
