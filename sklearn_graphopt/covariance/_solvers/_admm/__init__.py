"""ADMM and alternating linearisation, which differ in one update."""
