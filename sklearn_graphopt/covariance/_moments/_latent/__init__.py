"""The correlation of the Gaussian variables behind ranks and ordered answers."""
