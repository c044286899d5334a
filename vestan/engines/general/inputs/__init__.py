"""A study as the general program's data and parameters."""
