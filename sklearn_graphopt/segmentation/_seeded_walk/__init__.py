"""The random walker's graph on an image, with its scales from the seeds."""
