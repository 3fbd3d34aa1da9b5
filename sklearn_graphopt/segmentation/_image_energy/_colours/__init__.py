"""Models of the colours of each class, and what they say about a pixel."""
