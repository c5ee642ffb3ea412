"""Turn what a user writes in a problem file into checked sources, a function and a table."""
