"""The report of a comparison: one HTML page that needs no other file and no network."""
