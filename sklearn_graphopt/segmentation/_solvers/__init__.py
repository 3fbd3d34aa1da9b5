"""The random walker's solver. The graph cut uses those of the `mrf` package."""
