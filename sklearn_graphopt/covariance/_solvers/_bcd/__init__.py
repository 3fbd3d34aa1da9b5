"""Block coordinate ascent on the dual: the default solver."""
