"""Graphs from a score for each pair of variables."""
