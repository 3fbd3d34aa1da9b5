"""Maximum flow from a source to a sink of any directed graph."""
