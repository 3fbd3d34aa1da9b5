"""The minimum spanning forest rooted at the seeds."""
