"""The bases of the partitioners and of the signal estimators."""
