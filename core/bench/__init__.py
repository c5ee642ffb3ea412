"""`compare`: run every combination of some settings in worker processes, and rank the results."""
