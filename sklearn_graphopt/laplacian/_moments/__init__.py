"""From a table, with its gaps, weights and units, to the costs of the edges."""
