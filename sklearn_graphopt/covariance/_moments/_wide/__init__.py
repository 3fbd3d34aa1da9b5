"""The covariance of a wide table, of which only the large entries are ever listed."""
