"""The parts into which a sum is split, and the projections on their base polytopes."""
