"""The algorithms for total variation denoising."""
