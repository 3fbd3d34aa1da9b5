"""Dense linear algebra for the packages that learn a graph."""
