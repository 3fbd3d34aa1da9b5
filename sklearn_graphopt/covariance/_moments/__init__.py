"""From a table to its moments."""
