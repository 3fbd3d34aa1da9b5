"""The precision of float64."""

import numpy as np

# The distance from 1 to the next float64. One operation errs by at most half of it, relatively.
EPS = float(np.finfo(np.float64).eps)
