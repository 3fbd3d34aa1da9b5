"""Remove the hard terms from a function before a solver sees it, without changing the answer.

Sending a flow f along an arc (i, j) changes no value of F, if the arc's weight falls by f, that of
the opposite arc rises by f, the cost of i rises by f, and that of j falls by f.

1. `_exact_flow` sends the flow that is best for the hard terms alone, in whole numbers. Huge costs
   that can cancel each other then have, and a huge edge that must be paid has turned into costs.
2. The ordinary terms can move only an ordinary amount of further flow. So an arc that is still huge
   is never paid, and a cap on its weight changes no answer. A cap only shrinks the base polytope,
   so at any cap the bounds hold for F itself. `_reduction` gives the capped function.
"""
