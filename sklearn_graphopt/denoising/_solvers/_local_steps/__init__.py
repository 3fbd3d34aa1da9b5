"""The primal-dual method with a step size for each node, which allows weights and gaps."""
