"""Elimination in nested-dissection order."""
