"""One module per family of methods. Run one as `python -m benchmarks.graphical_lasso`."""
