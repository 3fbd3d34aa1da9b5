"""The algorithms for the densest subgraph, and for the layers of falling density."""
