"""Minimum cuts on implicit grids, in whole numbers."""
