"""Projected gradient ascent on the dual, for penalties on entries or on groups of them."""
