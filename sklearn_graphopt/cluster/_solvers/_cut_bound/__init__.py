"""Lower bounds on the balanced cut of any partition.

`_bound` takes the better of two proofs: `_ky_fan`, from the low eigenvalues, and `_routing`, from
flows. Each checks what an iterative method gives it, so an inaccurate one only weakens the bound.
"""
