"""The unpenalised fit on a given graph, and quick lower bounds on its objective."""
