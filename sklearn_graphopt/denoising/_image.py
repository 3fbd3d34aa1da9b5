"""Total variation denoising as a function, for pictures and volumes."""

from typing import Any

import numpy as np

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import check_finite, check_real, to_float_array
from sklearn_graphopt.denoising._solve import check_options, denoise_rows
from sklearn_graphopt.graph._builders._grid import check_spacing, lattice_edges
from sklearn_graphopt.graph._builders._images import check_image


def denoise_tv(
    image: Any,
    alpha: float = 0.1,
    *,
    channel_axis: int | None = None,
    spacing: Any = None,
    solver: str = "auto",
    tol: float = 1e-6,
    max_iter: int = 100_000,
    n_jobs: int | None = None,
) -> Floats:
    """Denoise an array of any dimension by anisotropic total variation.

    It minimises 0.5 sum (x - image)^2 + alpha * sum over axes of |np.diff(x)| / spacing. Integers
    are taken at their value, and not rescaled.

    Parameters
    ----------
    image : array-like
        A signal, a picture or a volume.
    alpha : float, default=0.1
        The weight of the total variation, in the units of the signal: the larger, the flatter.
    channel_axis : int, default=None
        The axis of the channels, which are denoised separately.
    spacing : array-like of shape (ndim,), default=None
        The distance between pixels along each axis.
    solver : {"auto", "max_flow", "chain", "primal_dual"}, default="auto"
        Parametric max flow, which is exact on any graph; dynamic programming, which is exact and
        takes linear time on a chain; or the accelerated Chambolle-Pock method. "auto" is exact.
    tol : float, default=1e-6
        For "primal_dual", the duality gap to reach, as a share of the objective.
    max_iter : int, default=100_000
        The most iterations of "primal_dual".
    n_jobs : int, default=None
        The number of channels to solve at once.

    Returns
    -------
    denoised : ndarray of float64, of the shape of `image`
        The minimiser, which stays within the range of the image.

    See Also
    --------
    TotalVariationDenoiser : The same for signals on any graph, with references for the solvers.

    Examples
    --------
    >>> from sklearn_graphopt.denoising import denoise_tv
    >>> denoise_tv([[0, 4], [0, 4]], 1.0).tolist()
    [[1.0, 3.0], [1.0, 3.0]]
    """
    alpha = check_real(alpha, "alpha", closed="both")
    options = check_options(solver, tol, max_iter)
    channels = np.moveaxis(check_image(image, channel_axis), -1, 0)
    check_finite(to_float_array(image, "image"), "image")
    shape = channels.shape[1:]
    n_pixels = channels[0].size

    # `lattice_edges` lists the edges axis by axis. Along an axis, every pixel has an edge to the
    # next, except for those of the last slice.
    n_edges_by_axis = [n_pixels - n_pixels // length for length in shape]
    weights = np.repeat(alpha / check_spacing(spacing, len(shape)), n_edges_by_axis)
    ends = lattice_edges(shape)

    rows = np.ascontiguousarray(channels).reshape(-1, n_pixels)
    results = denoise_rows(rows, ends, weights, options, n_jobs=n_jobs, certify=False)
    denoised = np.reshape([result.values for result in results], channels.shape)
    if channel_axis is None:
        return denoised[0]
    return np.moveaxis(denoised, 0, channel_axis)
