"""Newton's method on a working set of edges: its loop, its start, and the search for its step."""
