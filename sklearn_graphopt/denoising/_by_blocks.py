"""Total variation denoising of a Dask array."""

import math
from typing import Any

import numpy as np

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import check_flag, check_integer, check_real
from sklearn_graphopt._utils._warnings import warn_unless_converged
from sklearn_graphopt.denoising._solvers._blocks._block import FIRST_FLOW, Penalty
from sklearn_graphopt.denoising._solvers._blocks._rounds import block_shape, solve_by_blocks
from sklearn_graphopt.graph._builders._grid import check_spacing, grid_steps

# A round holds the state of the whole array twice: the old and the new. A task holds about this
# many copies of the state of its block.
_STATES_PER_TASK = 7
# The sum of the squares of larger values could overflow.
_MAX_VALUE = 1e140
# The gap is of the order of the square of alpha, which for a smaller one could vanish.
_MIN_ALPHA = 1e-140


def denoise_tv_by_blocks(
    image: Any,
    alpha: float = 0.1,
    *,
    isotropic: bool = False,
    grid_neighbors: int | None = None,
    channel_axis: int | None = None,
    spacing: Any = None,
    tol: float = 1e-4,
    max_iter: int = 100,
    return_gap: bool = False,
) -> Any:
    """Denoise a Dask array by total variation, to a duality gap for the whole array.

    The objective is that of :func:`denoise_tv`. Each round solves all blocks in parallel, and the
    next round solves blocks that overlap them, until no seam matters. The work is done at once, on
    Dask's current scheduler. With a `distributed.Client`, whose workers spill to disk, the array
    may be larger than memory.

    Parameters
    ----------
    image : dask.array.Array
        A signal, a picture or a volume, without gaps. It is read once. Its chunks set the size of
        the blocks: about 128 cubed, or 1,500 squared, suits a worker with 1 GB for each thread.
    alpha : float, default=0.1
        The weight of the total variation, in the units of the signal: the larger, the flatter.
    isotropic : bool, default=False
        As in :func:`denoise_tv`.
    grid_neighbors : int, default=None
        As in :func:`denoise_tv`.
    channel_axis : int, default=None
        The axis of the channels, which are denoised separately.
    spacing : array-like of shape (ndim,), default=None
        The distance between pixels along each axis.
    tol : float, default=1e-4
        The duality gap to reach, as a share of the objective of the whole array.
    max_iter : int, default=100
        The most rounds.
    return_gap : bool, default=False
        Whether to return the duality gap too.

    Returns
    -------
    denoised : dask.array.Array of float64, with the shape and the chunks of `image`
        Its values are already computed, and the workers hold them. Store it with `to_zarr`, say.
    gap : float
        Only if `return_gap`. The objective is at most this far above its minimum, rounding
        included, and the squared distance to the minimiser is at most twice this.

    See Also
    --------
    denoise_tv : For arrays in memory, also exactly, and with gaps or weights.

    References
    ----------
    Chang, Tai, Wang and Yang (2015), "Convergence rate of overlapping domain decomposition methods
    for the Rudin-Osher-Fatemi model based on a dual formulation".

    Examples
    --------
    >>> import dask.array as da
    >>> import numpy as np
    >>> from sklearn_graphopt.denoising import denoise_tv_by_blocks
    >>> step = da.from_array(np.repeat([0, 10], 20), chunks=20)
    >>> denoise_tv_by_blocks(step, 20.0)[[0, -1]].compute().round(1).tolist()
    [1.0, 9.0]
    """
    check_real(tol, "tol", closed="right")
    max_iter = check_integer(max_iter, "max_iter", 1)
    return_gap = check_flag(return_gap, "return_gap")
    channels = _channels_first(image, channel_axis)
    n_axes = channels.ndim - 1
    penalty = Penalty(
        alpha=check_real(alpha, "alpha"),
        spacing=check_spacing(spacing, n_axes),
        isotropic=check_flag(isotropic, "isotropic"),
        neighbors=grid_neighbors,
    )
    if 0 < penalty.alpha < _MIN_ALPHA:
        raise ValueError(
            f"alpha is {alpha}. Denoising by blocks needs 0 or at least {_MIN_ALPHA:g}. Rescale "
            "the image and alpha together."
        )
    n_steps = len(grid_steps(n_axes, grid_neighbors))
    if isotropic and n_steps > n_axes:
        raise ValueError("isotropic=True takes no diagonal neighbours. Leave out grid_neighbors.")
    _require_room(channels, FIRST_FLOW + n_steps)

    result = solve_by_blocks(channels, penalty, tol=tol, max_iter=max_iter)
    warn_unless_converged(
        "Total variation denoising by blocks, measured relative to its objective,",
        result.relative_gap,
        tol,
        result.n_iter,
        max_iter,
    )
    values = result.values
    denoised = values[0] if channel_axis is None else np.moveaxis(values, 0, channel_axis)
    denoised = denoised.rechunk(image.chunks)
    return (denoised, result.gap) if return_gap else denoised


def _channels_first(image: Any, channel_axis: Any) -> Any:
    """The image as float64, whose values are checked when they are read."""
    if not (hasattr(image, "map_blocks") and hasattr(image, "numblocks")):
        raise TypeError(
            f"image must be a Dask array; got {type(image).__name__}. Wrap it with "
            "dask.array.from_array, or use denoise_tv."
        )
    if image.dtype.kind not in "biuf":
        raise ValueError(f"image must hold real numbers; got {image.dtype}.")
    if math.isnan(image.size):
        raise ValueError("The shape of image is unknown. Call its compute_chunk_sizes first.")
    n_channel_axes = 0 if channel_axis is None else 1
    if image.ndim <= n_channel_axes or image.size == 0:
        raise ValueError(f"image has no pixels: its shape is {image.shape}.")
    floats = image.map_blocks(_checked_floats, meta=np.empty((0,) * image.ndim))
    if channel_axis is None:
        return floats[None]
    if check_integer(channel_axis, "channel_axis", -image.ndim) >= image.ndim:
        raise ValueError(f"channel_axis is {channel_axis}, but image has {image.ndim} axes.")
    return np.moveaxis(floats, channel_axis, 0)


def _checked_floats(chunk: Any, block_info: Any) -> Floats:
    """Dask supplies `block_info`, which says where the chunk lies."""
    floats = np.ma.filled(np.ma.asarray(chunk, dtype=np.float64), np.nan)
    is_valid = np.abs(floats) <= _MAX_VALUE
    if not is_valid.all():
        within = tuple(np.argwhere(~is_valid)[0])
        corner = (start for start, _ in block_info[0]["array-location"])
        place = tuple(int(start + offset) for start, offset in zip(corner, within, strict=True))
        raise ValueError(
            f"image is {chunk[within]} at {place}. Denoising by blocks needs finite values below "
            f"{_MAX_VALUE:g}, and no mask. Fill the gaps first, or use denoise_tv."
        )
    return floats


def _require_room(channels: Any, n_layers: int) -> None:
    """Refuse what cannot fit in this process, unless a cluster is to do the work."""
    if _has_client():
        return
    bytes_per_value = 8.0 * n_layers
    block_size = len(channels) * math.prod(block_shape(channels))
    require_memory(
        bytes_per_value * (2 * channels.size + _STATES_PER_TASK * block_size),
        f"Denoising {channels.size:,} values in this process",
        "Start a distributed.Client, whose workers spill to disk, and use small chunks.",
    )


def _has_client() -> bool:
    try:
        from distributed import get_client

        get_client()
    except (ImportError, ValueError):
        return False
    return True
