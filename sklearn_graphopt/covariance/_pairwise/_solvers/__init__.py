"""Compute the scores of the pairs, and pick the strongest."""
