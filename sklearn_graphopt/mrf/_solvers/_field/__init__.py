"""What the dual solvers, annealing and elimination share: a layout, and their bookkeeping."""
