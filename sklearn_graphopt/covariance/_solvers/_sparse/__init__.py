"""The graphical lasso on one large component, with a sparse covariance and from the samples."""
