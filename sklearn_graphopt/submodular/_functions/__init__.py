"""The public set functions. Each checks its arguments, and stores them as `Terms`."""
