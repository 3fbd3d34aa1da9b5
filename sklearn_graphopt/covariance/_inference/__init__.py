"""Error bars for partial correlations."""
