"""The points from which the descents start."""
