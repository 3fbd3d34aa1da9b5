"""What the compiled kernels share: vector primitives, BLAS, Ctrl-C, and how they are loaded."""
