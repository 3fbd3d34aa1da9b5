"""Total variation denoising on chains, images, volumes and graphs."""

from sklearn_graphopt._utils._public import publish as _publish
from sklearn_graphopt.denoising._by_blocks import denoise_tv_by_blocks
from sklearn_graphopt.denoising._denoiser import TotalVariationDenoiser
from sklearn_graphopt.denoising._image import denoise_tv

__all__ = ["TotalVariationDenoiser", "denoise_tv", "denoise_tv_by_blocks"]

_publish(__name__)
