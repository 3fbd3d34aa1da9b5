"""The minimum-norm point of a sum, from projections on the base polytopes of its parts.

The base polytope of a sum is the sum of the parts' polytopes. So the task is to find the closest
points of two sets: the product of the parts' polytopes, and the subspace where the parts' points
and the modular term sum to zero. See Jegelka, Bach and Sra (2013), "Reflection methods for
user-friendly submodular optimization".
"""
