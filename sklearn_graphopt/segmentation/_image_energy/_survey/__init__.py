"""Measure an image at its seeds and around them: noise, contrast, and which classes look alike."""
