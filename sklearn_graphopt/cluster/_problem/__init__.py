"""The two problems, balanced cuts and the densest subgraph, and the graphs that they are on."""
