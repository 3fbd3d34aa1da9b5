"""Denoising of an array that is never whole in memory."""
