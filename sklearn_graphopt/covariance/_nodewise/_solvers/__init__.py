"""The lasso regressions, and the steps of ISEE that are built on them."""
