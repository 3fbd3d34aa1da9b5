"""The Fujishige-Wolfe algorithm, which needs only the vertices of the base polytope."""
