"""Total variation denoising as a function, for pictures and volumes."""

from typing import Any

import numpy as np

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import check_finite, check_flag, check_real, to_float_array
from sklearn_graphopt.denoising._grid_problem import GridProblem
from sklearn_graphopt.denoising._solve import check_data_weights, check_not_negative, check_options
from sklearn_graphopt.denoising._solve_grid import denoise_grid
from sklearn_graphopt.graph._builders._grid import check_spacing
from sklearn_graphopt.graph._builders._images import check_image, split_mask

_CURE_FOR_NAN = "To have such pixels filled, pass np.ma.masked_invalid(image)."


def denoise_tv(
    image: Any,
    alpha: Any = 0.1,
    *,
    weights: Any = None,
    isotropic: bool = False,
    couple_channels: bool = False,
    channel_axis: int | None = None,
    spacing: Any = None,
    grid_neighbors: int | None = None,
    solver: str = "auto",
    tol: float = 1e-6,
    max_iter: int = 100_000,
    n_jobs: int | None = None,
    return_gap: bool = False,
) -> Any:
    """Denoise an array of any dimension by total variation, and fill its gaps.

    It minimises::

        0.5 sum_i weights_i (x_i - image_i)^2 + sum_i alpha_i |g_i|

    where g_i holds the differences from pixel i to its next neighbours, each divided by their
    distance, and 0 where there is no next. Integers are taken at their value, and not rescaled.

    Parameters
    ----------
    image : array-like or masked array
        A signal, a picture or a volume. Masked entries are gaps, and each channel may have its own.
        NaN is refused unless it is masked or has the weight 0.
    alpha : float or array-like with an entry per pixel, default=0.1
        The weight of the total variation, in the units of the signal: the larger, the flatter. A
        pixel's alpha weighs the edges to its next neighbours, and not those to its previous ones.
    weights : array-like with an entry per pixel, or of the shape of `image`, default=None
        How much the data count, ideally one over their variance. Zero makes a gap. None is all 1.
    isotropic : bool, default=False
        Whether the size of g_i is its Euclidean length, as in scikit-image, which favours no
        direction. Otherwise it is the sum over the neighbours.
    couple_channels : bool, default=False
        Whether the channels share one Euclidean norm, which makes their edges coincide: one norm
        for each pixel if `isotropic`, and otherwise one for each edge.
    channel_axis : int, default=None
        The axis of the channels, which are denoised separately unless `couple_channels`.
    spacing : array-like of shape (ndim,), default=None
        The distance between pixels along each axis.
    grid_neighbors : int, default=None
        4 in a picture and 6 in a volume, which is the default; or 8 and 26, which add the diagonals
        and favour the axes less. A pixel's next neighbours are those that follow it in row-major
        order. Diagonals cannot be combined with `isotropic`.
    solver : {"auto", "max_flow", "chain", "primal_dual"}, default="auto"
        Parametric max flow, which is exact on any graph; dynamic programming, which is exact and
        takes linear time on a chain whose positive `weights` are equal; or the accelerated
        Chambolle-Pock method. Only the last can solve an isotropic or coupled problem. On all
        others "auto" is exact at the default `tol` or below, and else takes the quickest route.
    tol : float, default=1e-6
        The duality gap to reach, as a share of the objective. For a picture to look at, 1e-3 is
        enough, and several times quicker.
    max_iter : int, default=100_000
        The most iterations of the Chambolle-Pock method.
    n_jobs : int, default=None
        The number of threads. Separate channels are solved at once, and a single large problem is
        shared between them.
    return_gap : bool, default=False
        Whether to return the duality gap too.

    Returns
    -------
    denoised : ndarray of float64, of the shape of `image`
        The minimiser, which stays within the range of the data and has no mask. Where a gap can be
        filled in several equally good ways, the fill is a smooth one.
    gap : float
        Only if `return_gap`. The objective, summed over the channels, is at most this far above its
        minimum, rounding included. It has the units of the objective, whereas `tol` is a share.

    See Also
    --------
    TotalVariationDenoiser : The same for signals on any graph, with references for the solvers.

    References
    ----------
    Chan and Shen (2002), "Mathematical models for local nontexture inpaintings".

    Bresson and Chan (2008), "Fast dual minimization of the vectorial total variation norm and
    applications to color image processing".

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_graphopt.denoising import denoise_tv
    >>> denoise_tv([[0, 4], [0, 4]], 1.0).tolist()
    [[1.0, 3.0], [1.0, 3.0]]
    >>> denoise_tv(np.ma.masked_invalid([0, np.nan, np.nan, 8]), 1.0).round(9).tolist()
    [1.0, 3.0, 5.0, 7.0]
    """
    options = check_options(solver, tol, max_iter)
    isotropic = check_flag(isotropic, "isotropic")
    certify = check_flag(return_gap, "return_gap")
    if check_flag(couple_channels, "couple_channels") and channel_axis is None:
        raise ValueError("couple_channels needs channel_axis, to know which axis holds them.")
    channels, masses = _check_data(image, weights, channel_axis)
    shape = channels.shape[1:]
    alpha, spacing = _check_alpha(alpha, shape), check_spacing(spacing, len(shape))
    problem = GridProblem(channels, masses, alpha, spacing, isotropic, grid_neighbors)
    if problem.has_diagonals and isotropic:
        raise ValueError(
            f"grid_neighbors={grid_neighbors} adds diagonals, and the isotropic norm is over the "
            "axes alone. Use one or the other."
        )
    results = denoise_grid(problem, options, couple=couple_channels, n_jobs=n_jobs, certify=certify)

    values = results[0].values if len(results) == 1 else [result.values for result in results]
    denoised = np.ascontiguousarray(values).reshape(channels.shape)
    denoised = denoised[0] if channel_axis is None else np.moveaxis(denoised, 0, channel_axis)
    if not certify:
        return denoised
    return denoised, sum(result.gap for result in results) * (1 + len(results) * EPS)


def _check_data(image: Any, weights: Any, channel_axis: Any) -> tuple[Floats, Floats]:
    """Return the channels along a first axis, and their masses: the number 1, or an array alike."""
    data, is_masked = split_mask(image)
    data = to_float_array(data, "image")
    channels = _channels_first(data, channel_axis)
    if weights is None and is_masked is None:
        check_finite(data, "image", _CURE_FOR_NAN)
        return channels, np.array(1.0)

    masses = np.ones(data.shape)
    if weights is not None:
        weights = check_data_weights(weights, "weights")
        if channel_axis is not None and weights.shape == channels.shape[1:]:
            weights = np.expand_dims(weights, channel_axis)
        elif weights.shape != data.shape:
            raise ValueError(
                f"weights has shape {weights.shape}, and the image has pixels of shape "
                f"{channels.shape[1:]}. For a colour image, give channel_axis."
            )
        masses *= weights
    if is_masked is not None:
        masses[is_masked] = 0
    check_finite(np.where(masses > 0, data, 0), "image", _CURE_FOR_NAN)

    masses = _channels_first(masses, channel_axis)
    channels = channels.copy()
    for k, (channel, mass) in enumerate(zip(channels, masses, strict=True)):
        if not mass.any():
            where = "the image" if channel_axis is None else f"channel {k}"
            raise ValueError(
                f"Every pixel of {where} is masked or has the weight 0, so there is nothing to "
                "fill the gaps from."
            )
        channel[mass == 0] = channel.flat[np.argmax(mass)]
    return channels, masses


def _channels_first(array: Floats, channel_axis: Any) -> Floats:
    pixels = check_image(array, channel_axis)
    return pixels.transpose(-1, *range(pixels.ndim - 1))


def _check_alpha(alpha: Any, shape: tuple[int, ...]) -> Floats:
    if np.ndim(alpha) == 0:
        number = alpha.item() if isinstance(alpha, np.ndarray) else alpha
        return np.array(check_real(number, "alpha", closed="both"))
    array = to_float_array(alpha, "alpha")
    if array.shape != shape:
        raise ValueError(
            f"alpha has shape {array.shape}. It must be a number, or have the shape of the image's "
            f"pixels, {shape}. For a colour image, give channel_axis."
        )
    check_not_negative(array, "alpha")
    return array
