"""The algorithms. They take a problem of plain arrays, and know nothing of scikit-learn."""
