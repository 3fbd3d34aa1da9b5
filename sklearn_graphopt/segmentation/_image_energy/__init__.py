"""The terms of the graph cut's energy on an image, from the seeds and their surroundings."""
