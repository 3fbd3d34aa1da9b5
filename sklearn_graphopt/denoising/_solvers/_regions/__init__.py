"""Exact denoising on an implicit grid, one flat region at a time."""
