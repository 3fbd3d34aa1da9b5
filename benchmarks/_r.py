"""Time an R expression inside R."""

import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray


def time_in_r(
    matrix: NDArray[np.float64], call: str, result: str, idle: str = "NULL"
) -> tuple[float, NDArray[np.float64]]:
    """Return the seconds that `fit <- call` takes on the matrix M, and the numbers in `result`.

    The time of `idle`, a call of the same function that has no work to do, is subtracted. A NaN
    becomes NA, which alone is a gap to some of R's packages.
    """
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        matrix.T.astype(np.float64).tofile(folder / "in")
        script = f"""
M <- matrix(readBin("in", "double", {matrix.size}), {len(matrix)})
M[is.nan(M)] <- NA
invisible({idle})
idle <- system.time({idle})[["elapsed"]]
seconds <- system.time(fit <- {call})[["elapsed"]]
writeBin(c(seconds - idle, as.numeric({result})), "out")
"""
        (folder / "script.R").write_text(script)
        one_thread = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        subprocess.run(["Rscript", "script.R"], cwd=folder, env=one_thread, check=True)
        output = np.fromfile(folder / "out")
    return float(output[0]), output[1:]
