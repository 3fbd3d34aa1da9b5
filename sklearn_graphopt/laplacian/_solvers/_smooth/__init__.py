"""Graphs from smooth signals, by semismooth Newton steps on the dual."""
