"""Graphs from samples, images and networkx."""
