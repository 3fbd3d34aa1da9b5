"""The minimum-norm point of a base polytope, and the certificates of a point's quality.

`_terms` holds a set function as arrays, and `_polytope` gives the vertices of its base polytope.
`_problem` states what the solvers take and return, and `_certificates` measures their gaps.
"""
