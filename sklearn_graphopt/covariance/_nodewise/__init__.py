"""Graphs from regressions of each variable on the others."""
